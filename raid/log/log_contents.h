#ifndef NBDRAID_RAID_LOG_LOG_CONTENTS_H_
#define NBDRAID_RAID_LOG_LOG_CONTENTS_H_

#include <cstdint>
#include <functional>

#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "io/loop.h"
#include "io/task.h"
#include "journal/reader.h"
#include "journal/space.h"
#include "raid/format/superblock.h"
#include "raid/log/cell_index.h"
#include "raid/log/journal_report.h"
#include "raid/log/space_notes.h"
#include "raid/state/array_device.h"
#include "raid/stripe/address_map.h"
#include "raid/stripe/geometry.h"

namespace nbdraid::raid {

// What a log means for its array. It holds no pages, only where they are.
struct LogContents {
  journal::Span span;
  journal::Space space;
  CellIndex with_parity;  // To be written as it is, parity included.
  CellIndex data_only;    // Write-back data, newer than the above.
  JournalReport report;
  SpaceNotes notes;
};

// Refuses a ring that is too small or too large to use.
absl::Status CheckRing(const Superblock& journal, const Geometry& geometry);

// Reads a journal's log once, from its tail. The span is empty if the tail is
// damaged, and an entry that does not fit `geometry` gives DataLoss. To salvage
// is to go on past a damaged tail and past read errors.
io::Task<absl::StatusOr<LogContents>> ReadLog(
    io::Loop& loop, const AddressMap& map, ArrayDevicePtr journal,
    std::function<void(uint64_t, uint64_t)> progress, bool salvage = false,
    SpaceNotes notes = {});

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_LOG_LOG_CONTENTS_H_
