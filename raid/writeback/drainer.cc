#include "raid/writeback/drainer.h"

#include <optional>
#include <utility>

#include "absl/strings/str_cat.h"
#include "raid/state/unreadable_rows.h"

namespace nbdraid::raid {
namespace {

using io::Task;

constexpr int kMostJobs = 4;

constexpr int kFailuresToStall = 3;
constexpr absl::Duration kRetryWhenAwaited = absl::Milliseconds(50);
constexpr absl::Duration kRetryReads = absl::Milliseconds(250);
constexpr absl::Duration kRetry = absl::Seconds(2);
// Long enough for an error to have lasted, after which the drain goes on.
constexpr absl::Duration kLongestWait =
    absl::Seconds(UnreadableRows::kPatienceSeconds + 5);
constexpr absl::Duration kLongestWaitToStop = absl::Seconds(5);

}  // namespace

Task<> Drainer::Run() {
  while (!run_.closing())
    co_await may_have_work_.WaitUntil(
        run_.may_write() ? StartJobs() : absl::InfiniteFuture());
  (co_await jobs_.Join()).IgnoreError();
}

absl::Time Drainer::StartJobs() {
  const absl::Time now = env_.loop.Now();
  const absl::Duration soon = reads_fail_ ? kRetryReads : kRetryWhenAwaited;
  const absl::Time retry = failed_at_ + (planner_.awaited() ? soon : kRetry);
  if (now < retry) return retry;
  absl::Time wake = absl::InfiniteFuture();
  while (jobs_.size() < kMostJobs) {
    std::optional<DrainJob> job = planner_.Next(now, wake);
    if (!job) break;
    jobs_.Spawn(RunJob(*std::move(job)));
  }
  return wake;
}

Task<> Drainer::RunJob(DrainJob job) {
  demand_.NoteJobStarted();
  const auto is_last_resort = [this] {
    return planner_.awaited() && !run_.stopping();
  };
  const DrainWriter::Outcome outcome =
      co_await writer_.Write(job, is_last_resort);
  if (outcome.status.ok()) {
    planner_.NoteDone(job, (env_.loop.Now() - outcome.began) / jobs_.size());
    if (outcome.began > failed_at_) {
      failures_ = 0;
      halt_.NoteDrained();
    }
  } else {
    planner_.NoteFailed(job);
    if (!outcome.is_progress) NoteFailure(outcome);
  }
  demand_.NoteJobEnded();
  may_have_work_.Notify();
}

void Drainer::NoteFailure(const DrainWriter::Outcome& outcome) {
  const absl::Time now = env_.loop.Now();
  failed_at_ = now;
  // Errors that nobody waited for have used up nobody's patience.
  if (failures_++ == 0 || !planner_.awaited()) failing_since_ = now;
  reads_fail_ = outcome.from_read_errors;
  if (failures_ < kFailuresToStall || halt_.halted()) return;
  if (failures_ == kFailuresToStall) {
    env_.notice(
        absl::StrCat("cannot write to the members, and will keep trying: ",
                     outcome.status.message()));
  }
  if (!reads_fail_ ||
      now - failing_since_ >=
          (run_.stopping() ? kLongestWaitToStop : kLongestWait)) {
    run_.Stall(outcome.status);
  }
}

}  // namespace nbdraid::raid
