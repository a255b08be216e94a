#include "raid/reclaimer.h"

#include <algorithm>
#include <memory>
#include <optional>

#include "io/status_macros.h"

namespace nbdraid::raid {
namespace {

using io::Task;

// These bound what a recovery has to replay.
constexpr uint64_t kMostUnreclaimedPages = 256 * io::kMiB / io::kPageSize;
constexpr absl::Duration kLongestUnreclaimed = absl::Seconds(5);
constexpr absl::Duration kRetry = absl::Milliseconds(100);

}  // namespace

Task<> Reclaimer::Run() {
  absl::Time due = absl::InfiniteFuture();
  while (!context_.closing) {
    const bool may_write =
        !context_.read_only && !roster_.failed() && journal_.working();
    const uint64_t pages = may_write ? Reclaimable() : 0;
    const absl::Time now = context_.loop.Now();
    due = pages == 0 ? absl::InfiniteFuture()
                     : std::min(due, now + kLongestUnreclaimed);
    const bool wanted =
        pages > 0 && (now >= due || journal_.anyone_waits() ||
                      pages >= std::min(kMostUnreclaimedPages,
                                        journal_.log()->ring.pages() / 4));
    if (!wanted) {
      co_await context_.changed.WaitUntil(due);
      continue;
    }
    due = absl::InfiniteFuture();
    const absl::Status status = co_await Reclaim();
    if (status.ok() || !journal_.working() || roster_.failed()) continue;
    context_.Stall(status);
    co_await context_.loop.Sleep(kRetry);
  }
}

Task<absl::Status> Reclaimer::Reclaim() {
  const io::Semaphore::Permit turn = co_await turn_.Acquire();
  const std::shared_ptr<Log> log = journal_.log();
  if (!journal_.working()) co_return co_await members_.Flush();
  journal::Space& space = log->space;

  // The tail must be at a record, so emptying the log takes an empty one.
  absl::Status emptied;
  if (!space.pinned() && space.head() - space.OldestNeeded() > 1) {
    if (const std::optional<Journal::Room> room = journal_.TryReserve(1)) {
      space.BoundaryAtHead();
      emptied = co_await journal_.Append({}, io::Durability::kVolatile);
    } else if (space.OldestNeeded() == space.tail()) {
      emptied = absl::ResourceExhaustedError("the journal is full");
    } else {
      space.ForgetStretches();
    }
  }
  const journal::Position tail = space.ChooseTail();
  io::TaskGroup flushes(context_.loop);
  flushes.Spawn(members_.Flush());
  flushes.Spawn(log->writer.Flush());
  CO_RETURN_IF_ERROR(co_await flushes.Join());
  if (tail == space.tail()) co_return emptied;
  // If a page was lost meanwhile, the log must keep it for the next assembly.
  if (!journal_.working()) co_return JournalFailed();
  CO_RETURN_IF_ERROR(co_await recorder_.RecordTail(log->ring.PageOf(tail)));
  space.MoveTail(tail);
  journal_.NoteReclaimed();
  co_return emptied;
}

Task<absl::Status> Reclaimer::Restart() {
  const std::shared_ptr<Log> log = journal_.log();
  CO_RETURN_IF_ERROR(co_await members_.Flush());
  CO_ASSIGN_OR_RETURN(const journal::Position start,
                      co_await log->writer.WriteFreshStart());
  CO_RETURN_IF_ERROR(co_await recorder_.RecordTail(log->ring.PageOf(start)));
  log->writer.Restarted();
  co_return absl::OkStatus();
}

uint64_t Reclaimer::Reclaimable() const {
  journal::Space& space = journal_.log()->space;
  return space.pinned() ? space.NextTail() - space.tail() : space.used() - 1;
}

}  // namespace nbdraid::raid
