#ifndef NBDRAID_RAID_WRITEBACK_DRAIN_WRITER_H_
#define NBDRAID_RAID_WRITEBACK_DRAIN_WRITER_H_

#include "absl/functional/function_ref.h"
#include "absl/status/status.h"
#include "absl/time/time.h"
#include "io/task.h"
#include "raid/datapath/committer.h"
#include "raid/datapath/replayer.h"
#include "raid/log/dirty_pages.h"
#include "raid/log/journal.h"
#include "raid/log/journal_halt.h"
#include "raid/state/array_locks.h"
#include "raid/state/environment.h"
#include "raid/stripe/row_batch.h"
#include "raid/writeback/drain_planner.h"

namespace nbdraid::raid {

// Carries out one DrainJob. It needs no memory or log space that a client could
// hold.
class DrainWriter {
 public:
  struct Outcome {
    absl::Time began;  // When it had its rows.
    absl::Status status;
    // The error came of the journal's failure, and the next try will get
    // further.
    bool is_progress = false;
    bool from_read_errors = false;
  };

  DrainWriter(const Environment& env, ArrayLocks& locks, const Journal& journal,
              JournalHalt& halt, const DirtyPages& dirty, Committer& committer,
              Replayer& replayer)
      : env_(env),
        locks_(locks),
        journal_(journal),
        halt_(halt),
        dirty_(dirty),
        committer_(committer),
        replayer_(replayer) {}

  // Once it has the rows, it asks whether this is a last resort: see Committer.
  io::Task<Outcome> Write(const DrainJob& job,
                          absl::FunctionRef<bool()> is_last_resort);

 private:
  io::Task<absl::Status> WriteHeld(RowBatch& batch, const DrainJob& job,
                                   absl::FunctionRef<bool()> is_last_resort);

  const Environment& env_;
  ArrayLocks& locks_;
  const Journal& journal_;
  JournalHalt& halt_;
  const DirtyPages& dirty_;
  Committer& committer_;
  Replayer& replayer_;
};

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_WRITEBACK_DRAIN_WRITER_H_
