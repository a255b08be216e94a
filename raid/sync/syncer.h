#ifndef NBDRAID_RAID_SYNC_SYNCER_H_
#define NBDRAID_RAID_SYNC_SYNCER_H_

#include <cstdint>

#include "absl/status/status.h"
#include "io/task.h"
#include "raid/state/environment.h"
#include "raid/state/event.h"
#include "raid/state/run_state.h"
#include "raid/state/sync_marks.h"
#include "raid/stripe/geometry.h"
#include "raid/sync/row_checker.h"
#include "raid/sync/row_retrier.h"
#include "raid/sync/sync_job.h"
#include "raid/sync/sync_schedule.h"
#include "raid/sync/sync_status.h"
#include "raid/sync/sync_walker.h"

namespace nbdraid::raid {

// Runs whichever sync job is due, in the background, and takes the commands
// about it.
class Syncer {
 public:
  Syncer(const Environment& env, const RunState& run, const SyncMarks& marks,
         SyncSchedule& schedule, SyncWalker& walker, RowRetrier& retrier,
         RowChecker& checker)
      : env_(env),
        run_(run),
        marks_(marks),
        schedule_(schedule),
        walker_(walker),
        retrier_(retrier),
        checker_(checker) {}

  // Until the array closes.
  io::Task<> Run();

  // A job that it ends has stopped on return.
  io::Task<absl::Status> SetAction(SyncAction action);
  // Stops the job, with its position saved, until Resume.
  io::Task<> Suspend();
  void Resume() { schedule_.set_suspended(false); }

  SyncStatus Status() const;

 private:
  io::Task<absl::Status> RunJob(SyncJob job);
  io::Task<> WaitUntilJobIsDue();

  const Environment& env_;
  const RunState& run_;
  const SyncMarks& marks_;
  SyncSchedule& schedule_;
  SyncWalker& walker_;
  RowRetrier& retrier_;
  RowChecker& checker_;
  Event may_have_work_{env_.loop,
                       {&schedule_.changed(), &retrier_.row_failed()}};
  Event ended_or_rescheduled_{env_.loop, {&schedule_.changed()}};
  SyncAction last_action_ = SyncAction::kIdle;
  uint64_t runs_ = 0;
  bool retrying_ = false;
};

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_SYNC_SYNCER_H_
