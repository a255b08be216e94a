#include "raid/writeback/drain_demand.h"

#include <algorithm>
#include <memory>
#include <utility>

#include "absl/cleanup/cleanup.h"
#include "glog/logging.h"
#include "io/status_macros.h"
#include "raid/log/log.h"

namespace nbdraid::raid {

using io::Task;
using journal::Position;

template <typename Pending>
Task<absl::Status> DrainDemand::WaitWhile(Pending pending) {
  const uint64_t stalls = run_.stalls();
  ++waiters_;
  const absl::Cleanup done = [&] { --waiters_; };
  raised_.Notify();
  while (pending()) {
    CO_RETURN_IF_ERROR(run_.Health());
    if (halt_.halted()) co_return JournalHalted();
    CO_RETURN_IF_ERROR(run_.StallSince(stalls));
    if (run_.read_only())
      co_return absl::FailedPreconditionError("the array is read-only");
    co_await progress_or_failure_.Wait();
  }
  co_return absl::OkStatus();
}

Task<absl::Status> DrainDemand::DrainAll() {
  const std::shared_ptr<Log> log = journal_.log();
  if (log) co_await journal_.EndStretch();
  if (log && log == journal_.log()) requested_ = log->space.BoundaryAtHead();
  const Position boundary = requested_;
  co_return co_await WaitWhile([&] {
    return !pending_.empty() || (log && log->space.PinnedBefore(boundary));
  });
}

Task<absl::Status> DrainDemand::DrainCompletely() {
  CO_RETURN_IF_ERROR(co_await DrainAll());
  co_return co_await WaitWhile([&] { return jobs_ > 0; });
}

Task<absl::Status> DrainDemand::DrainToLimit() {
  ++limit_waiters_;
  const absl::Cleanup done = [&] { --limit_waiters_; };
  co_return co_await WaitWhile(
      [&] { return dirty_.index().pages() > env_.tuning.dirty_limit(); });
}

Task<absl::Status> DrainDemand::DrainHeld() {
  return WaitWhile([this] { return pending_.out_of_space(); });
}

Task<bool> DrainDemand::DrainIfQuick(absl::Time deadline) {
  const std::shared_ptr<Log> log = journal_.log();
  if (!all_drains_quickly() ||
      (!dirty_.index().empty() && !env_.tuning.settings().writeback.running))
    co_return false;
  co_await journal_.EndStretch();
  if (log != journal_.log()) co_return false;
  const Position boundary = requested_ = log->space.BoundaryAtHead();
  raised_.Notify();
  while (log->space.PinnedBefore(boundary) && env_.loop.Now() < deadline)
    co_await progress_or_failure_.WaitUntil(deadline);
  co_return !log->space.PinnedBefore(boundary);
}

void DrainDemand::SetShortfall(uint64_t pages) {
  const uint64_t dirty = dirty_.index().pages();
  std::optional<uint64_t> level;
  if (pages > 0) level = dirty - std::min(dirty, pages);
  if (std::exchange(awaited_level_, level) != level && level) raised_.Notify();
}

uint64_t DrainDemand::Shortfall() const {
  const uint64_t dirty = dirty_.index().pages();
  uint64_t level = std::min(dirty, awaited_level_.value_or(dirty));
  if (limit_waiters_ > 0) level = std::min(level, env_.tuning.dirty_limit());
  return dirty - level;
}

void DrainDemand::NoteJobEnded() {
  CHECK_GT(jobs_, 0);
  --jobs_;
  progress_or_failure_.Notify();
}

}  // namespace nbdraid::raid
