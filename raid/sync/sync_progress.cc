#include "raid/sync/sync_progress.h"

#include <algorithm>
#include <memory>

#include "io/status_macros.h"
#include "raid/log/log.h"
#include "raid/state/array_device.h"

namespace nbdraid::raid {
namespace {

using io::Task;

bool HasRowsWithoutParity(const Log& log) {
  return std::ranges::any_of(log.without_parity, [&](const auto& one) {
    return !log.IsRetired(one.second);
  });
}

}  // namespace

Task<absl::Status> SyncProgress::Begin(const SyncJob& job) {
  absl::Status status;
  if (!IsScrub(job.action)) status = co_await metadata_.Record();
  // Otherwise parity that is listed as bad might have to stay so.
  if (const std::shared_ptr<Log> log = journal_.log();
      log && HasRowsWithoutParity(*log))
    (co_await checkpointer_.Retire(log->space.head())).IgnoreError();
  co_return status;
}

void SyncProgress::Advance(const SyncJob& job, Row done) {
  for (const ArrayDevicePtr& target : job.targets) {
    target->state.rebuilt = std::max(target->state.rebuilt, done);
    target->state.ahead.Erase({.end = done});
  }
  if (job.action == SyncAction::kResync) marks_.NoteSyncedUpTo(done);
}

void SyncProgress::AdvanceAhead(const SyncJob& job, RowRange rows) {
  for (const ArrayDevicePtr& target : job.targets) {
    DeviceState& state = target->state;
    state.ahead.Add({std::max(rows.begin, state.rebuilt), rows.end});
  }
  if (job.action == SyncAction::kResync) marks_.NoteSyncedAhead(rows);
}

Task<absl::Status> SyncProgress::Save(const SyncJob& job, bool finished) {
  CO_RETURN_IF_ERROR(table_.Health());
  if (journal_.log())
    CO_RETURN_IF_ERROR(
        co_await checkpointer_.Retire(EndOfOldParity(job.action)));
  CO_RETURN_IF_ERROR(co_await (job.targets.empty() ? recorder_.Flush()
                                                   : recorder_.FlushRebuilt()));
  marks_.SaveVerified();
  for (const ArrayDevicePtr& target : job.targets) {
    if (!target->being_rebuilt()) continue;
    target->state.rebuilt_durably = target->state.rebuilt;
    if (finished) table_.FinishRebuild(*target);
    table_.Touch();
  }
  if (job.action == SyncAction::kResync &&
      job.generation == marks_.unsynced().generation())
    marks_.SaveResync(finished);
  co_return co_await metadata_.RecordChanges();
}

// What a resync or repair rewrites is not logged, so a replay would put the
// wrong parity back for as long as the log holds that.
journal::Position SyncProgress::EndOfOldParity(SyncAction action) const {
  const Log& log = *journal_.log();
  if (action == SyncAction::kResync && scrubber_.has_rewritten())
    return log.recovered_parity_end;
  if (IsScrub(action) && Repairs(action) && scrubber_.mismatched_rows() > 0)
    return log.space.head();
  return {};
}

}  // namespace nbdraid::raid
