#ifndef NBDRAID_RAID_ASSEMBLY_PADDED_DEVICE_H_
#define NBDRAID_RAID_ASSEMBLY_PADDED_DEVICE_H_

#include <cstdint>
#include <memory>
#include <span>

#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "io/block_device.h"
#include "io/buffer.h"
#include "io/task.h"

namespace nbdraid::raid {

// Rounds a device up to whole pages. What lies beyond its end reads as zeros,
// and writes to it are dropped.
class PaddedDevice final : public io::BlockDevice {
 public:
  explicit PaddedDevice(std::shared_ptr<io::BlockDevice> device);

  const io::DeviceInfo& info() const override { return info_; }
  io::Task<absl::Status> ReadV(uint64_t offset,
                               std::span<const io::Bytes> pieces) override;
  io::Task<absl::Status> WriteV(uint64_t offset,
                                std::span<const io::ConstBytes> pieces,
                                io::Durability durability) override;
  io::Task<absl::Status> Flush() override { return device_->Flush(); }
  io::Task<absl::Status> Zero(uint64_t offset, uint64_t length,
                              io::ZeroOptions options) override;
  io::Task<absl::StatusOr<io::Extent>> Describe(uint64_t offset,
                                                uint64_t length) override;
  void Abandon() override { device_->Abandon(); }

 private:
  // Requests start at a page, and so before the real end.
  uint64_t RealBytesFrom(uint64_t offset) const {
    return device_->info().size - offset;
  }

  std::shared_ptr<io::BlockDevice> device_;
  io::DeviceInfo info_;
};

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_ASSEMBLY_PADDED_DEVICE_H_
