#include "raid/sync/syncer.h"

#include <optional>

#include "absl/strings/str_cat.h"
#include "absl/time/time.h"
#include "io/status_macros.h"
#include "raid/format/superblock.h"

namespace nbdraid::raid {
namespace {

using io::Task;

constexpr absl::Duration kRetry = absl::Seconds(5);

}  // namespace

Task<> Syncer::Run() {
  absl::Time retry = absl::InfinitePast();
  while (!run_.closing()) {
    const absl::Time now = env_.loop.Now();
    if (now < retry) {
      co_await may_have_work_.WaitUntil(retry);
    } else if (schedule_.DueJob().action != SyncAction::kIdle) {
      const SyncJob job = schedule_.BeginJob();
      const absl::Status status = co_await RunJob(job);
      if (status.ok() || absl::IsCancelled(status) || run_.failed()) continue;
      env_.notice(absl::StrCat("syncing has stopped: ", status.message()));
      if (!IsScrub(job.action)) retry = env_.loop.Now() + kRetry;
    } else if (const absl::Time due = retrier_.NextRetry(); now < due) {
      co_await may_have_work_.WaitUntil(due);
    } else {
      retrying_ = true;
      co_await retrier_.RetryWhileIdle();
      retrying_ = false;
      ended_or_rescheduled_.Notify();
    }
  }
}

Task<absl::Status> Syncer::SetAction(SyncAction action) {
  CO_RETURN_IF_ERROR(schedule_.Request(action, walker_.walk().has_value()));
  if (IsScrub(action)) checker_.ForgetMismatches();
  co_await WaitUntilJobIsDue();
  co_return absl::OkStatus();
}

Task<> Syncer::Suspend() {
  schedule_.set_suspended(true);
  co_await WaitUntilJobIsDue();
}

SyncStatus Syncer::Status() const {
  const std::optional<SyncWalker::Walk>& walk = walker_.walk();
  const SyncJob job = walk ? walk->job : schedule_.DueJob();
  SyncStatus status{
      .action = job.action,
      .last_action =
          job.action == SyncAction::kIdle ? last_action_ : job.action,
      .runs = runs_,
      .mismatch_sectors = checker_.mismatched_rows() * kSectorsPerPage,
      .resync_pending = marks_.unsynced().from().has_value()};
  if (job.action == SyncAction::kIdle) {
    if (schedule_.frozen()) status.action = SyncAction::kFrozen;
    return status;
  }
  const Row done = walk ? walk->done : schedule_.FirstRow(job);
  status.done_sectors =
      (done + schedule_.RowsAhead(job)).value() * kSectorsPerPage;
  status.total_sectors = env_.map.rows() * kSectorsPerPage;
  if (walk) status.speed = walk->pace.Speed(env_.loop.Now());
  return status;
}

Task<absl::Status> Syncer::RunJob(SyncJob job) {
  ++runs_;
  last_action_ = job.action;
  if (job.action != SyncAction::kRecover) checker_.ForgetMismatches();
  const absl::Status status = co_await walker_.Run(job);
  schedule_.EndJob(job);
  ended_or_rescheduled_.Notify();
  co_return status;
}

Task<> Syncer::WaitUntilJobIsDue() {
  const std::optional<SyncWalker::Walk>& walk = walker_.walk();
  while (walk ? walk->job != schedule_.DueJob()
              : retrying_ && !schedule_.IsDue({}))
    co_await ended_or_rescheduled_.Wait();
}

}  // namespace nbdraid::raid
