#ifndef NBDRAID_RAID_SYNC_ROW_RETRIER_H_
#define NBDRAID_RAID_SYNC_ROW_RETRIER_H_

#include "absl/time/time.h"
#include "io/task.h"
#include "raid/datapath/read_errors.h"
#include "raid/state/device_table.h"
#include "raid/state/environment.h"
#include "raid/state/event.h"
#include "raid/sync/row_sync.h"
#include "raid/sync/sync_job.h"
#include "raid/sync/sync_schedule.h"

namespace nbdraid::raid {

// Tries unreadable rows again: before a job ends, and between jobs.
class RowRetrier {
 public:
  RowRetrier(const Environment& env, const DeviceTable& table,
             ReadErrors& errors, const SyncSchedule& schedule, RowSync& rows)
      : env_(env),
        table_(table),
        errors_(errors),
        schedule_(schedule),
        rows_(rows) {}

  // Goes on until every error has passed or lasted. False if the job ceased to
  // be due first.
  io::Task<bool> Settle(const SyncJob& job);

  // When to call RetryWhileIdle, ever more rarely. Ask again at row_failed().
  absl::Time NextRetry();
  const Event& row_failed() const { return errors_.row_failed(); }
  io::Task<> RetryWhileIdle();

 private:
  io::Task<> RetryUnreadable(const SyncJob& job);

  const Environment& env_;
  const DeviceTable& table_;
  ReadErrors& errors_;
  const SyncSchedule& schedule_;
  RowSync& rows_;
  absl::Time next_retry_ = absl::InfiniteFuture();
  absl::Duration between_retries_;
};

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_SYNC_ROW_RETRIER_H_
