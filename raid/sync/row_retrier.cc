#include "raid/sync/row_retrier.h"

#include <algorithm>
#include <cstdint>

#include "raid/state/array_device.h"
#include "raid/stripe/geometry.h"
#include "raid/sync/sync_status.h"

namespace nbdraid::raid {
namespace {

using io::Task;

constexpr uint64_t kMostRowsTogether = 64;
constexpr absl::Duration kLongestBetweenRetries = absl::Minutes(10);

}  // namespace

Task<bool> RowRetrier::Settle(const SyncJob& job) {
  // The job may have listed these before a restart.
  for (const ArrayDevicePtr& member :
       job.action == SyncAction::kResync ? table_.Writable() : job.targets) {
    for (const Row row : member->bad_blocks.rows()) errors_.rows().Add(row);
  }
  bool settled = false;
  do {
    co_await RetryUnreadable(job);
    settled = errors_.rows().empty() ||
              (schedule_.IsDue(job) && !errors_.rows().AnyUnsettled());
  } while (!settled && co_await schedule_.Pause(job));
  co_return settled;
}

absl::Time RowRetrier::NextRetry() {
  if (!schedule_.MaySync() || errors_.rows().empty()) {
    next_retry_ = absl::InfiniteFuture();
  } else if (next_retry_ == absl::InfiniteFuture()) {
    between_retries_ = kSyncRetryPause;
    next_retry_ = env_.loop.Now() + between_retries_;
  }
  return next_retry_;
}

Task<> RowRetrier::RetryWhileIdle() {
  co_await RetryUnreadable({});

  between_retries_ =
      errors_.rows().AnyUnsettled()
          ? kSyncRetryPause
          : std::min(2 * between_retries_, kLongestBetweenRetries);
  next_retry_ = env_.loop.Now() + between_retries_;
}

Task<> RowRetrier::RetryUnreadable(const SyncJob& job) {
  const auto& rows = errors_.rows().rows();
  for (auto next = rows.begin(); next != rows.end() && schedule_.IsDue(job);) {
    RowRange run = Only(next->first);
    while (run.size() < kMostRowsTogether && rows.contains(run.end)) ++run.end;
    // What fails stays for the next round.
    (co_await rows_.Sync({}, run)).IgnoreError();
    next = rows.lower_bound(run.end);
  }
}

}  // namespace nbdraid::raid
