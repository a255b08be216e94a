#ifndef NBDRAID_RAID_SYNC_SYNC_SCHEDULE_H_
#define NBDRAID_RAID_SYNC_SYNC_SCHEDULE_H_

#include <cstdint>

#include "absl/status/status.h"
#include "absl/time/time.h"
#include "io/task.h"
#include "raid/state/device_table.h"
#include "raid/state/environment.h"
#include "raid/state/event.h"
#include "raid/state/free_space.h"
#include "raid/state/metadata_writer.h"
#include "raid/state/run_state.h"
#include "raid/state/sync_marks.h"
#include "raid/stripe/geometry.h"
#include "raid/sync/sync_job.h"
#include "raid/sync/sync_status.h"

namespace nbdraid::raid {

// Which job is due, in this order: a rebuild, a resync, a scrub. And which rows
// it has to cover.
class SyncSchedule {
 public:
  SyncSchedule(const Environment& env, const RunState& run, DeviceTable& table,
               const SyncMarks& marks, const MetadataWriter& metadata,
               const FreeSpace& space)
      : env_(env),
        run_(run),
        table_(table),
        marks_(marks),
        metadata_(metadata),
        space_(space) {}

  // Any of the answers below may be another.
  const Event& changed() const { return changed_; }

  // As writing to md's sync_action. A scrub is refused while a job is
  // `running`.
  absl::Status Request(SyncAction action, bool running);
  bool frozen() const { return frozen_; }
  // To suspend also takes back the request for a scrub.
  void set_suspended(bool suspended);

  bool MaySync() const { return !frozen_ && !suspended_ && run_.may_write(); }
  // It has no action if none is due.
  SyncJob DueJob() const;
  bool IsDue(const SyncJob& job) const { return MaySync() && job == DueJob(); }
  // The job that is due, with the spares that it needs put in their slots.
  SyncJob BeginJob();
  void EndJob(const SyncJob& job);
  // Waits before another try at unreadable rows. False if the job is no longer
  // due.
  io::Task<bool> Pause(const SyncJob& job) const;

  Row FirstRow(const SyncJob& job) const;
  Row LastAllowed() const;
  Row FirstThatNeeds(const SyncJob& job, RowRange rows) const;
  // The same of the rows in use, if the job does those first.
  Row FirstUrgent(const SyncJob& job, RowRange rows) const;
  // How many rows it has done out of turn.
  uint64_t RowsAhead(const SyncJob& job) const;

 private:
  const Environment& env_;
  const RunState& run_;
  DeviceTable& table_;
  const SyncMarks& marks_;
  const MetadataWriter& metadata_;
  const FreeSpace& space_;
  Event changed_{env_.loop,
                 {&env_.tuning.changed(), &run_.changed(), &table_.changed(),
                  &marks_.changed()}};
  bool frozen_ = false;
  bool suspended_ = false;
  SyncAction requested_ = SyncAction::kIdle;
  uint64_t requests_ = 0;
};

inline constexpr absl::Duration kSyncRetryPause = absl::Seconds(1);

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_SYNC_SYNC_SCHEDULE_H_
