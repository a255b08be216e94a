#ifndef NBDRAID_RAID_DATAPATH_CLEAN_READER_H_
#define NBDRAID_RAID_DATAPATH_CLEAN_READER_H_

#include <cstdint>
#include <span>

#include "absl/status/status.h"
#include "io/buffer.h"
#include "io/task.h"
#include "raid/datapath/member_reader.h"
#include "raid/log/dirty_pages.h"
#include "raid/log/pending_rows.h"
#include "raid/state/array_locks.h"
#include "raid/state/device_table.h"
#include "raid/state/environment.h"
#include "raid/stripe/geometry.h"

namespace nbdraid::raid {

// A client's memory, by array page.
struct Destination {
  io::Bytes Of(ArrayPage page, uint64_t pages) const {
    return memory.subspan((page - first) * io::kPageSize,
                          pages * io::kPageSize);
  }

  ArrayPage first;
  io::Bytes memory;
};

// Reads pages that are not dirty. They go straight from the members into the
// client's memory, with no lock. Only where that cannot be done are rows locked
// and recovered.
class CleanReader {
 public:
  CleanReader(const Environment& env, ArrayLocks& locks,
              const DeviceTable& table, const PendingRows& pending,
              const DirtyPages& dirty, MemberReader& reader)
      : env_(env),
        locks_(locks),
        table_(table),
        pending_(pending),
        dirty_(dirty),
        reader_(reader) {}

  io::Task<absl::Status> Read(Runs runs, Destination to);
  // Refuses pages that were lost with the journal.
  absl::Status CheckNotLost(const Runs& runs) const;

 private:
  bool IsOnItsMember(const Run& run) const;
  io::Task<absl::Status> ReadNeighbours(std::span<const Run> runs,
                                        Destination to);
  io::Task<absl::Status> ReadRows(RowRange rows, const Runs& runs,
                                  Destination to);

  const Environment& env_;
  ArrayLocks& locks_;
  const DeviceTable& table_;
  const PendingRows& pending_;
  const DirtyPages& dirty_;
  MemberReader& reader_;
};

// The part of `run` in these rows, which may be empty.
Run Clip(const Run& run, RowRange rows);

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_DATAPATH_CLEAN_READER_H_
