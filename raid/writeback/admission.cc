#include "raid/writeback/admission.h"

#include <algorithm>

#include "absl/cleanup/cleanup.h"
#include "glog/logging.h"
#include "io/status_macros.h"
#include "raid/log/cell_index.h"
#include "raid/log/linux_limits.h"
#include "raid/state/device_table.h"
#include "raid/state/settings.h"

namespace nbdraid::raid {
namespace {

using io::Task;

constexpr absl::Duration kShortestPause = absl::Milliseconds(1);

uint64_t Excess(uint64_t value, uint64_t limit) {
  return value > limit ? value - limit : 0;
}

// The most rows that a part can add to one of Linux's buckets. Its rows form at
// most three ranges.
uint64_t MostRowsInBucket(uint64_t pages) {
  return std::min(pages, pages / kLinuxBuckets + 3);
}

}  // namespace

bool Admission::open() const {
  const Settings& settings = env_.tuning.settings();
  return journal_.log() && settings.journal_mode == JournalMode::kWriteBack &&
         !settings.writeback.cleaner && env_.tuning.dirty_limit() > 0 &&
         dirty_.index().pages() <= env_.tuning.dirty_limit();
}

Task<absl::Status> Admission::Admit(uint64_t pages, absl::Time paced_until) {
  const uint64_t stalls = run_.stalls();
  const io::Semaphore::Permit turn = co_await queue_.Acquire();
  if (env_.tuning.dirty_limit_raised()) co_await Pace(pages, paced_until);
  if (Shortfall(pages) > 0) counters_.writes_blocked += pages;
  const absl::Cleanup done = [&] { demand_.SetShortfall(0); };
  while (Shortfall(pages) > 0) {
    CO_RETURN_IF_ERROR(run_.Health());
    if (!journal_.working()) co_return JournalFailed();
    CO_RETURN_IF_ERROR(run_.StallSince(stalls));
    // What is on its way to the log may yet fill stripes, which drain for free.
    demand_.SetShortfall(admitted_ == 0 ? Shortfall(pages) : 0);
    co_await room_or_failure_.Wait();
  }
  admitted_ += pages;
  admitted_in_bucket_ += MostRowsInBucket(pages);
  co_return absl::OkStatus();
}

void Admission::Release(uint64_t pages) {
  CHECK_GE(admitted_, pages);
  admitted_ -= pages;
  admitted_in_bucket_ -= MostRowsInBucket(pages);
  room_or_failure_.Notify();
}

Task<> Admission::Pace(uint64_t pages, absl::Time deadline) {
  const absl::Time from = std::max(next_admission_, env_.loop.Now());
  // A drain or a new setting may take away the reason to wait.
  while (open() && env_.tuning.dirty_limit_raised()) {
    const absl::Duration spacing = policy_.WriterSpacing(
        env_.tuning.settings().writeback, dirty_.index().pages(),
        env_.tuning.dirty_limit());
    next_admission_ = std::min(from + spacing * pages, deadline);
    if (next_admission_ - env_.loop.Now() < kShortestPause) co_return;
    co_await room_or_failure_.WaitUntil(next_admission_);
  }
  next_admission_ = absl::InfinitePast();
}

uint64_t Admission::Shortfall(uint64_t pages) const {
  const CellIndex& dirty = dirty_.index();
  // The limit may have been lowered since the write was cut into parts.
  const uint64_t over_limit =
      Excess(dirty.pages() + admitted_ + pages,
             std::max(env_.tuning.dirty_limit(), pages));
  if (env_.tuning.dirty_limit_raised() || !env_.traits.linux_can_replay)
    return over_limit;
  return std::max(over_limit,
                  Excess(dirty.rows_in_fullest_bucket() + admitted_in_bucket_ +
                             MostRowsInBucket(pages),
                         kMostDirtyRowsInBucket));
}

}  // namespace nbdraid::raid
