#include "raid/configure.h"

#include <cstdint>
#include <memory>

#include "io/range_lock.h"
#include "io/status_macros.h"
#include "raid/engine.h"
#include "raid/log/log.h"
#include "raid/state/tuning.h"

namespace nbdraid::raid {

using io::Task;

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

Task<absl::Status> Configure(Engine& engine, Settings settings) {
  CO_RETURN_IF_ERROR(CheckSettings(engine, settings));
  const Tuning& tuning = engine.tuning;
  const Settings old = tuning.settings();
  const bool wrote_back = tuning.writes_back();
  const bool was_raised = tuning.dirty_limit_raised();
  const uint64_t old_limit = tuning.dirty_limit();
  ApplySettings(engine, settings);
  // Pages that are only in the log must go too, when memory is to have them
  // all.
  const bool drain_all = (wrote_back && !tuning.writes_back()) ||
                         (was_raised && !tuning.dirty_limit_raised());
  if (!wrote_back && tuning.writes_back() && !engine.run.read_only() &&
      engine.journal.working()) {
    // What write-through logged has no primer. The reclaimer tries again.
    (co_await engine.reclaimer.Reclaim()).IgnoreError();
  }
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
