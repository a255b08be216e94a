#ifndef NBDRAID_RAID_STATE_SUPERBLOCK_UPDATE_H_
#define NBDRAID_RAID_STATE_SUPERBLOCK_UPDATE_H_

#include <cstdint>
#include <optional>

#include "absl/time/time.h"
#include "raid/format/superblock.h"
#include "raid/state/array_device.h"
#include "raid/state/device_table.h"
#include "raid/state/sync_marks.h"

namespace nbdraid::raid {

// What the superblocks say, worked out from the state in memory with no I/O.
// MetadataWriter decides when they are written.

// One writing of every superblock.
struct SuperblockRound {
  uint64_t events = 0;
  absl::Time time;
  bool has_bitmap = false;
  bool at_rest = false;  // See SuperblockExtension.
};

// Brings the fields that are the same on every device up to date in `array`.
void DescribeArray(const DeviceTable& table, const SyncMarks& marks,
                   const SuperblockRound& round, Superblock& array);
// The device's superblock, with those fields from `array`.
Superblock DescribeDevice(const ArrayDevice& device, const Superblock& array);

// Whether a device must have `next` before any other device is written.
bool MustKnowFirst(const Superblock& old, const Superblock& next);
// A device number that no device of this array has, if there is one.
std::optional<uint32_t> FreeNumber(const DeviceTable& table,
                                   const Superblock& array);

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_STATE_SUPERBLOCK_UPDATE_H_
