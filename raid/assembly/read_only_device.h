#ifndef NBDRAID_RAID_ASSEMBLY_READ_ONLY_DEVICE_H_
#define NBDRAID_RAID_ASSEMBLY_READ_ONLY_DEVICE_H_

#include <cstdint>
#include <memory>
#include <span>
#include <utility>

#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "io/block_device.h"
#include "io/buffer.h"
#include "io/task.h"

namespace nbdraid::raid {

// A view through which a device cannot be changed.
class ReadOnlyDevice final : public io::BlockDevice {
 public:
  explicit ReadOnlyDevice(std::shared_ptr<io::BlockDevice> device)
      : device_(std::move(device)), info_(device_->info()) {
    info_.read_only = true;
  }

  const io::DeviceInfo& info() const override { return info_; }
  io::Task<absl::Status> ReadV(uint64_t offset,
                               std::span<const io::Bytes> pieces) override {
    return device_->ReadV(offset, pieces);
  }
  io::Task<absl::Status> WriteV(uint64_t /*offset*/,
                                std::span<const io::ConstBytes> /*pieces*/,
                                io::Durability /*durability*/) override {
    co_return absl::PermissionDeniedError("it is read-only");
  }
  io::Task<absl::Status> Flush() override { co_return absl::OkStatus(); }
  io::Task<absl::StatusOr<io::Extent>> Describe(uint64_t offset,
                                                uint64_t length) override {
    return device_->Describe(offset, length);
  }
  void Abandon() override { device_->Abandon(); }

 private:
  std::shared_ptr<io::BlockDevice> device_;
  io::DeviceInfo info_;
};

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_ASSEMBLY_READ_ONLY_DEVICE_H_
