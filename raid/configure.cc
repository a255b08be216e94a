#include "raid/configure.h"

#include <cstdint>
#include <memory>

#include "io/range_lock.h"
#include "io/status_macros.h"
#include "raid/engine.h"
#include "raid/log/log.h"
#include "raid/state/tuning.h"

namespace nbdraid::raid {

namespace {

using io::Task;

constexpr absl::Duration kLongestWaitForReplay = absl::Seconds(1);

}  // namespace

absl::Status CheckSettings(const Engine& engine, const Settings& settings) {
  const std::shared_ptr<Log>& log = engine.journal.log();
  return CheckSettings(settings, engine.map.geometry(),
                       log ? log->ring.pages() : 0);
}

void ApplySettings(Engine& engine, const Settings& settings) {
  engine.tuning.Apply(settings);
  engine.cache.Resize(settings.stripe_cache_rows * engine.map.members(),
                      engine.tuning.dirty_limit_raised());
}

Task<> PrepareLogForWriteBack(Engine& engine) {
  if (!engine.env.traits.linux_can_replay) co_return;
  // It does not demand the replay, for that could give up an unreadable row.
  const absl::Time deadline = engine.env.loop.Now() + kLongestWaitForReplay;
  while (!engine.pending.empty() && engine.run.may_write() &&
         engine.env.loop.Now() < deadline)
    co_await engine.pending.changed().WaitUntil(deadline);
  // If this fails, the reclaimer tries again.
  if (engine.run.may_write() && engine.journal.working())
    (co_await engine.reclaimer.Reclaim()).IgnoreError();
}

Task<absl::Status> Configure(Engine& engine, Settings settings) {
  CO_RETURN_IF_ERROR(CheckSettings(engine, settings));
  const Tuning& tuning = engine.tuning;
  io::RangeLock::Claim held;
  if (!tuning.writes_back() &&
      settings.journal_mode == JournalMode::kWriteBack) {
    held = co_await engine.locks.HoldWriters();
    co_await PrepareLogForWriteBack(engine);
    // The journal may have gone meanwhile.
    CO_RETURN_IF_ERROR(CheckSettings(engine, settings));
  }
  const Settings old = tuning.settings();
  const bool wrote_back = tuning.writes_back();
  const bool was_raised = tuning.dirty_limit_raised();
  const uint64_t old_limit = tuning.dirty_limit();
  ApplySettings(engine, settings);
  held = {};
  // Pages that are only in the log must go too, when memory is to have them
  // all.
  const bool drain_all = (wrote_back && !tuning.writes_back()) ||
                         (was_raised && !tuning.dirty_limit_raised());

  if (engine.run.read_only() || !engine.journal.log() ||
      (!drain_all && tuning.dirty_limit() >= old_limit)) {
    co_return absl::OkStatus();
  }
  // Writes in flight began under the old settings.
  {
    const io::RangeLock::Claim writers = co_await engine.locks.HoldWriters();
  }
  const absl::Status status =
      co_await (drain_all ? engine.checkpointer.Checkpoint()
                          : engine.demand.DrainToLimit());
  if (!status.ok() && engine.journal.log()) ApplySettings(engine, old);
  co_return status;
}

}  // namespace nbdraid::raid
