#include "raid/writeback/reclaimer.h"

#include <algorithm>
#include <memory>
#include <optional>

#include "absl/time/time.h"
#include "glog/logging.h"
#include "io/block_device.h"
#include "io/buffer.h"
#include "io/status_macros.h"
#include "journal/format.h"
#include "journal/space.h"
#include "raid/log/log.h"
#include "raid/state/device_table.h"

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
  while (!run_.closing()) {
    const bool may_write = run_.may_write() && journal_.working();
    const uint64_t pages = may_write ? Reclaimable() : 0;
    const absl::Time now = env_.loop.Now();
    due = pages == 0 ? absl::InfiniteFuture()
                     : std::min(due, now + kLongestUnreclaimed);
    const bool wanted =
        pages > 0 && (now >= due || budget_.anyone_waits() ||
                      pages >= std::min(kMostUnreclaimedPages,
                                        journal_.log()->ring.pages() / 4));
    if (!wanted) {
      co_await may_have_work_.WaitUntil(due);
      continue;
    }
    due = absl::InfiniteFuture();
    const absl::Status status = co_await Reclaim();
    if (status.ok() || !journal_.working() || run_.failed()) continue;
    run_.Stall(status);
    co_await env_.loop.Sleep(kRetry);
  }
}

Task<absl::Status> Reclaimer::Reclaim() {
  const io::Semaphore::Permit turn = co_await turn_.Acquire();
  const std::shared_ptr<Log> log = journal_.log();
  if (!journal_.working()) co_return co_await recorder_.Flush();
  journal::Space& space = log->space;

  // The tail must be at a record, so emptying the log takes an empty one.
  absl::Status emptied;
  if (!space.pinned() && (space.head() - space.OldestNeeded() > 1 ||
                          log->writer.ends_with_notes())) {
    if (const std::optional<LogBudget::Reservation> room =
            budget_.TryReserve(1)) {
      space.BoundaryAtHead();
      emptied = co_await journal_.Append({}, io::Durability::kVolatile);
    } else if (space.OldestNeeded() == space.tail()) {
      emptied = absl::ResourceExhaustedError("the journal is full");
    } else {
      space.ForgetStretches();
    }
  }
  const journal::Position tail = space.ChooseTail();
  io::TaskGroup flushes(env_.loop);
  flushes.Spawn(recorder_.Flush());
  flushes.Spawn(log->writer.Flush());
  CO_RETURN_IF_ERROR(co_await flushes.Join());
  if (tail == space.tail()) co_return emptied;
  // If a page was lost meanwhile, the log must keep it for the next assembly.
  if (!journal_.working()) co_return JournalFailed();
  CO_RETURN_IF_ERROR(co_await journal_.MoveTail(tail));
  budget_.NoteReclaimed();
  co_return emptied;
}

Task<absl::Status> Reclaimer::Restart() {
  CHECK_EQ(turn_.in_use(), 1U);
  CO_RETURN_IF_ERROR(co_await recorder_.Flush());
  co_return co_await journal_.Restart();
}

uint64_t Reclaimer::Reclaimable() const {
  journal::Space& space = journal_.log()->space;
  return space.pinned() ? space.NextTail() - space.tail() : space.used() - 1;
}

}  // namespace nbdraid::raid
