#ifndef NBDRAID_TOOLS_STACK_DRAFT_DEVICE_H_
#define NBDRAID_TOOLS_STACK_DRAFT_DEVICE_H_

#include <cstdint>
#include <memory>
#include <span>
#include <utility>
#include <vector>

#include "absl/status/status.h"
#include "io/block_device.h"
#include "io/buffer.h"
#include "io/task.h"

namespace nbdraid::tools {

// A device as it would be after a few writes, which are only kept in memory.
class DraftDevice final : public io::BlockDevice {
 public:
  explicit DraftDevice(std::shared_ptr<io::BlockDevice> device)
      : device_(std::move(device)) {}

  const io::DeviceInfo& info() const override { return device_->info(); }
  io::Task<absl::Status> ReadV(uint64_t offset,
                               std::span<const io::Bytes> pieces) override;
  io::Task<absl::Status> WriteV(uint64_t offset,
                                std::span<const io::ConstBytes> pieces,
                                io::Durability durability) override;
  io::Task<absl::Status> Flush() override { co_return absl::OkStatus(); }

 private:
  std::shared_ptr<io::BlockDevice> device_;
  std::vector<std::pair<uint64_t, io::Buffer>> writes_;  // With their offsets.
};

}  // namespace nbdraid::tools

#endif  // NBDRAID_TOOLS_STACK_DRAFT_DEVICE_H_
