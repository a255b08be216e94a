#ifndef NBDRAID_RAID_FORMAT_BITMAP_HEADER_H_
#define NBDRAID_RAID_FORMAT_BITMAP_HEADER_H_

#include <cstdint>

#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "io/block_device.h"
#include "io/task.h"
#include "raid/format/superblock.h"

namespace nbdraid::raid {

// One device's bitmap, with no array running on it. Errors name the device.

struct BitmapReport {
  Uuid uuid{};
  uint64_t events = 0;
  uint64_t events_cleared = 0;
  bool stale = false;  // Every region counts as dirty.
  uint64_t region_bytes = 0;
  uint32_t sweep_seconds = 0;
  uint64_t covered_sectors = 0;
  uint64_t regions = 0;
  uint64_t dirty_regions = 0;
  uint64_t bytes = 0;  // With the header.
};

// Unimplemented if it is of a foreign kind, and DataLoss if it is damaged.
io::Task<absl::StatusOr<BitmapReport>> ExamineBitmap(
    io::BlockDevice& device, const Superblock& superblock);

// Both are durable on return, and leave a device with no header as it is.
io::Task<absl::Status> SetBitmapUuid(io::BlockDevice& device,
                                     const Superblock& superblock, Uuid uuid);
io::Task<absl::Status> MarkBitmapStale(io::BlockDevice& device,
                                       const Superblock& superblock);

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_FORMAT_BITMAP_HEADER_H_
