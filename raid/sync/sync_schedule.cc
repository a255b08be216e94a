#include "raid/sync/sync_schedule.h"

#include <algorithm>

#include "raid/format/superblock.h"
#include "raid/state/array_device.h"
#include "raid/state/unsynced_rows.h"
#include "raid/stripe/row_set.h"
#include "raid/sync/spares.h"

namespace nbdraid::raid {

using io::Task;

absl::Status SyncSchedule::Request(SyncAction action, bool running) {
  if (IsScrub(action)) {
    if (run_.read_only())
      return absl::FailedPreconditionError("the array is read-only");
    if (table_.redundancy() <= 0) {
      return absl::FailedPreconditionError(
          "there is no spare parity to check against");
    }
    if (running || requested_ != SyncAction::kIdle || HasRebuildWork(table_) ||
        marks_.unsynced().from()) {
      return absl::FailedPreconditionError("another sync is under way or due");
    }
    requested_ = action;
    ++requests_;

  } else if (action == SyncAction::kIdle || action == SyncAction::kFrozen) {
    requested_ = SyncAction::kIdle;
  }
  frozen_ = action == SyncAction::kFrozen;
  changed_.Notify();
  return absl::OkStatus();
}

void SyncSchedule::set_suspended(bool suspended) {
  suspended_ = suspended;
  if (suspended) requested_ = SyncAction::kIdle;
  changed_.Notify();
}

SyncJob SyncSchedule::DueJob() const {
  const UnsyncedRows& unsynced = marks_.unsynced();
  if (!MaySync()) return {};
  // What is missing could only be guessed.
  if (unsynced.suspect() && table_.degraded() > 0) return {};
  if (HasRebuildWork(table_)) {
    SyncJob job{.action = SyncAction::kRecover,
                .targets = table_.devices(),
                .generation = HasSpareToAssign(table_) ? 1U : 0U};
    std::erase_if(job.targets, [](const ArrayDevicePtr& one) {
      return !one->being_rebuilt();
    });
    return job;
  }
  if (unsynced.from())
    return {.action = SyncAction::kResync, .generation = unsynced.generation()};
  if (requested_ != SyncAction::kIdle)
    return {.action = requested_, .generation = requests_};
  return {};
}

SyncJob SyncSchedule::BeginJob() {
  if (DueJob().action == SyncAction::kRecover) AssignSpares(table_);
  return DueJob();
}

void SyncSchedule::EndJob(const SyncJob& job) {
  if (IsScrub(job.action) && job.generation == requests_)
    requested_ = SyncAction::kIdle;
  changed_.Notify();
}

Task<bool> SyncSchedule::Pause(const SyncJob& job) const {
  const absl::Time until = env_.loop.Now() + kSyncRetryPause;
  while (IsDue(job) && env_.loop.Now() < until)
    co_await changed_.WaitUntil(until);
  co_return IsDue(job);
}

Row SyncSchedule::FirstRow(const SyncJob& job) const {
  Row first(env_.map.rows());
  if (IsScrub(job.action)) {
    return std::min(
        first, Row(env_.tuning.settings().sync.min_sector / kSectorsPerPage));
  }
  if (job.action == SyncAction::kResync)
    return marks_.unsynced().from().value_or(first);
  for (const ArrayDevicePtr& target : job.targets)
    first = std::min(first, target->state.rebuilt);
  return job.targets.empty() ? Row(0) : first;
}

Row SyncSchedule::LastAllowed() const {
  const uint64_t sector =
      env_.tuning.settings().sync.max_sector.value_or(kInSync);
  return Row(std::min(env_.map.rows(), sector / kSectorsPerPage));
}

Row SyncSchedule::FirstThatNeeds(const SyncJob& job, RowRange rows) const {
  // With no parity to spare there is nothing to compare.
  if (job.action != SyncAction::kRecover && table_.redundancy() == 0)
    return rows.end;
  if (job.action == SyncAction::kResync) return marks_.unsynced().FirstIn(rows);
  if (job.action != SyncAction::kRecover || job.targets.empty())
    return rows.begin;
  Row first = rows.end;
  for (const ArrayDevicePtr& target : job.targets) {
    const DeviceState& state = target->state;
    first = std::min(
        first,
        state.ahead.FirstGapIn({std::max(rows.begin, state.rebuilt), rows.end})
            .begin);
  }
  const bool by_bitmap =
      metadata_.bitmap() &&
      std::ranges::all_of(job.targets, [](const ArrayDevicePtr& one) {
        return one->state.rebuild_by_bitmap;
      });
  return by_bitmap ? metadata_.bitmap()->FirstSetIn({first, rows.end}) : first;
}

Row SyncSchedule::FirstUrgent(const SyncJob& job, RowRange rows) const {
  const RowSet& free = space_.rows();
  if (IsScrub(job.action) || free.empty()) return rows.end;
  for (RowRange used = free.FirstGapIn(rows); !used.empty();
       used = free.FirstGapIn({used.end, rows.end})) {
    if (const Row first = FirstThatNeeds(job, used); first < used.end)
      return first;
  }
  return rows.end;
}

uint64_t SyncSchedule::RowsAhead(const SyncJob& job) const {
  if (job.action == SyncAction::kResync)
    return marks_.unsynced().ahead().rows();
  uint64_t rows = job.targets.empty() ? 0 : env_.map.rows();
  for (const ArrayDevicePtr& target : job.targets)
    rows = std::min(rows, target->state.ahead.rows());
  return rows;
}

}  // namespace nbdraid::raid
