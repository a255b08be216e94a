#include "raid/supervisor.h"

#include "absl/status/status.h"
#include "absl/time/time.h"
#include "io/range_lock.h"
#include "io/sync.h"
#include "raid/engine.h"
#include "raid/journal_changes.h"
#include "raid/state/event.h"

namespace nbdraid::raid {
namespace {

using io::Task;

constexpr absl::Duration kRetry = absl::Milliseconds(200);
constexpr absl::Duration kOutdateCopiesAfter = absl::Seconds(5);

Task<absl::Status> HandleSuspension(Engine& engine) {
  const io::Semaphore::Permit turn = co_await engine.administration.Acquire();
  if (!engine.journal.suspended() || engine.run.read_only())
    co_return absl::OkStatus();
  const io::RangeLock::Claim writers = co_await engine.locks.HoldWriters();
  co_return co_await EndSuspension(engine);
}

}  // namespace

Task<> Supervise(Engine& engine) {
  const Event may_have_work(
      engine.env.loop, {&engine.run.changed(), &engine.metadata.outdated(),
                        &engine.journal.changed(), &engine.halt.changed()});
  while (!engine.run.closing()) {
    const bool log_to_empty =
        engine.journal.suspended() && !engine.halt.halted();
    if (!engine.run.may_write() ||
        (!log_to_empty && !engine.metadata.has_changes())) {
      co_await may_have_work.Wait();
      continue;
    }
    const absl::Status status =
        co_await (engine.metadata.has_changes() ? engine.metadata.Record()
                                                : HandleSuspension(engine));
    if (status.ok() || engine.table.failed()) continue;
    engine.run.Stall(status);
    co_await engine.env.loop.Sleep(kRetry);
  }
}

Task<> OutdateCopies(Engine& engine) {
  const Event may_be_due(
      engine.env.loop, {&engine.run.changed(), &engine.metadata.first_written(),
                        &engine.journal.changed()});
  while (!engine.run.closing()) {
    const bool may_write =
        engine.run.may_write() && !engine.journal.suspended();
    const absl::Time due =
        may_write ? engine.metadata.written_since() + kOutdateCopiesAfter
                  : absl::InfiniteFuture();
    if (engine.env.loop.Now() < due) {
      co_await may_be_due.WaitUntil(due);
    } else {
      // The next write meets the same error, and reports it.
      (co_await engine.metadata.OutdateCopies()).IgnoreError();
    }
  }
}

}  // namespace nbdraid::raid
