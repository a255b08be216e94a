#ifndef NBDRAID_RAID_FORMAT_UNDO_LOG_H_
#define NBDRAID_RAID_FORMAT_UNDO_LOG_H_

#include <cstdint>
#include <vector>

#include "absl/status/status.h"
#include "io/block_device.h"
#include "io/buffer.h"
#include "io/task.h"
#include "raid/stripe/byte_range.h"

namespace nbdraid::raid {

// Keeps in memory what a command overwrites, so that one that fails can put it
// back. The devices must outlive it. Errors name the device.
class UndoLog {
 public:
  // For a range that the caller is about to write.
  io::Task<absl::Status> Save(io::BlockDevice& device, ByteRange range);
  // Saves a range of any alignment, and durably zeroes it.
  io::Task<absl::Status> Erase(io::BlockDevice& device, ByteRange range);
  // Writes back all that the devices will take, the latest first.
  io::Task<> Restore();

 private:
  struct Entry {
    io::BlockDevice* device;
    uint64_t offset;
    io::Buffer content;
  };

  std::vector<Entry> entries_;
};

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_FORMAT_UNDO_LOG_H_
