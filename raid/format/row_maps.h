#ifndef NBDRAID_RAID_FORMAT_ROW_MAPS_H_
#define NBDRAID_RAID_FORMAT_ROW_MAPS_H_

#include <array>
#include <cstdint>
#include <optional>

#include "absl/status/status.h"
#include "io/block_device.h"
#include "io/task.h"
#include "raid/format/superblock.h"
#include "raid/stripe/geometry.h"
#include "raid/stripe/row_set.h"

namespace nbdraid::raid {

// What each member keeps about sets of rows, in two copies. They count only
// while the superblock extension says so.
struct RowMaps {
  bool operator==(const RowMaps&) const = default;

  uint64_t generation = 0;  // The highest counts. 0 is never written.
  RowSet free;
  RowSet open;   // Free rows that may have been written without the log.
  RowSet blank;  // See SyncMarks::blank.
  // Of this member alone, while it is being rebuilt: the rows that it has.
  std::optional<RowSet> rebuilt;
};

// Durably writes one copy and then the other. ResourceExhausted if the device
// has no place for them, or they do not fit.
io::Task<absl::Status> WriteRowMaps(io::BlockDevice& device,
                                    const Superblock& superblock,
                                    uint64_t bitmap_bytes, const RowMaps& maps);

// Generation 0 stands for a copy that is absent, damaged or unreadable, or that
// has rows from `end` on.
io::Task<std::array<RowMaps, 2>> ReadRowMaps(io::BlockDevice& device,
                                             const Superblock& superblock,
                                             uint64_t bitmap_bytes, Row end);

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_FORMAT_ROW_MAPS_H_
