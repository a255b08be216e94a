#ifndef NBDRAID_RAID_SYNC_ROW_SYNC_H_
#define NBDRAID_RAID_SYNC_ROW_SYNC_H_

#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "io/task.h"
#include "raid/datapath/member_writer.h"
#include "raid/datapath/zero_finder.h"
#include "raid/state/array_locks.h"
#include "raid/state/environment.h"
#include "raid/state/sync_marks.h"
#include "raid/stripe/geometry.h"
#include "raid/sync/rebuilder.h"
#include "raid/sync/scrubber.h"
#include "raid/sync/sync_job.h"

namespace nbdraid::raid {

// Rebuilds or scrubs some rows, under their lock.
class RowSync {
 public:
  RowSync(const Environment& env, ArrayLocks& locks, SyncMarks& marks,
          const ZeroFinder& zeros, MemberWriter& writer, Rebuilder& rebuilder,
          Scrubber& scrubber)
      : env_(env),
        locks_(locks),
        marks_(marks),
        zeros_(zeros),
        writer_(writer),
        rebuilder_(rebuilder),
        scrubber_(scrubber) {}

  // A row that is unreadable is left to ReadErrors, and what it would
  // have given is listed as bad. Where that would be a waste, as when a whole
  // device is away, the answer is Aborted: try again later. A job with no
  // action only mends listed blocks.
  io::Task<absl::Status> Sync(const SyncJob& job, RowRange rows);
  // The quick way, for any number of rows that read as zeros on every member.
  // False, with nothing done, if they do not.
  io::Task<absl::StatusOr<bool>> SyncZeros(const SyncJob& job, RowRange rows);

 private:
  const Environment& env_;
  ArrayLocks& locks_;
  SyncMarks& marks_;
  const ZeroFinder& zeros_;
  MemberWriter& writer_;
  Rebuilder& rebuilder_;
  Scrubber& scrubber_;
};

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_SYNC_ROW_SYNC_H_
