#include "raid/start.h"

#include <string>
#include <utility>

#include "absl/status/status.h"
#include "glog/logging.h"
#include "io/status_macros.h"
#include "raid/assembly/assemble.h"
#include "raid/assembly/assembled_array.h"
#include "raid/assembly/create.h"
#include "raid/assembly/create_plan.h"
#include "raid/assembly/device_selection.h"
#include "raid/assembly/formatter.h"
#include "raid/assembly/log_recovery.h"
#include "raid/assembly/mark_recovery.h"
#include "raid/assembly/space_recovery.h"
#include "raid/engine.h"
#include "raid/format/device.h"
#include "raid/format/superblock_search.h"
#include "raid/lifecycle.h"
#include "raid/log/space_notes.h"
#include "raid/state/settings.h"
#include "raid/stripe/row_set.h"

namespace nbdraid::raid {
namespace {

using io::Task;

// `start`, with listeners that can be called.
StartOptions WithListeners(StartOptions start) {
  if (!start.notice) start.notice = [](const std::string&) {};
  return start;
}

Task<absl::Status> RecoverLog(Engine& engine, MarkRecovery& marks,
                              const StartOptions& start) {
  SpaceRecovery space(engine.env, engine.table, engine.marks, engine.metadata,
                      engine.space, engine.journal, marks);
  SpaceNotes notes = co_await space.ReadMaps();
  engine.recorder.set_generation(space.generation());
  LogRecovery log(engine.env, engine.table, engine.metadata, engine.journal,
                  engine.pending, engine.dirty, marks);
  CO_RETURN_IF_ERROR(co_await log.Recover(start, notes));
  co_return space.Adopt(std::move(notes), start);
}

MarkRecovery MarkRecoveryOf(Engine& engine) {
  return {engine.env,      engine.table,   engine.marks,
          engine.metadata, engine.pending, engine.intent};
}

Task<StartedArray> Launch(std::unique_ptr<Engine> engine,
                          const StartOptions& start) {
  CO_RETURN_IF_ERROR(co_await Start(*engine, start));
  co_return std::make_unique<Array>(std::move(engine));
}

}  // namespace

absl::StatusOr<Geometry> PlanArray(const CreateOptions& options) {
  ASSIGN_OR_RETURN(const CreatePlan plan, PlanCreation(options, false));
  return plan.geometry;
}

Task<StartedArray> CreateArray(io::Loop& loop, CreateOptions options,
                               StartOptions start) {
  start = WithListeners(std::move(start));
  const bool trial = start.read_only;
  for (const DevicePtr& device : DevicesOf(options)) {
    if (options.pasts.contains(device.get())) continue;
    CO_ASSIGN_OR_RETURN(options.pasts[device.get()].superblocks,
                        co_await FindSuperblocks(*device, {.all = true}));
  }
  CO_ASSIGN_OR_RETURN(const CreatePlan plan, PlanCreation(options, trial));
  CO_ASSIGN_OR_RETURN(AssembledArray array,
                      co_await LayOut(loop, options, plan, start));
  auto engine = std::make_unique<Engine>(loop, std::move(array), start.notice);
  if (plan.all_free) {
    engine->space.Adopt(RowSet(engine->map.all_rows()));
    engine->space.Touch();
  }
  if (trial) {
    start.notice(
        "this is a trial, and nothing is written; to create the array, stop it "
        "and leave out --readonly");
    start.settings.journal_mode = JournalMode::kWriteThrough;
    start.settings.dirty_limit.reset();
    start.choose_settings = nullptr;
  } else {
    Formatter formatter(engine->table, engine->marks, engine->metadata,
                        engine->journal, engine->zero_finder, engine->recorder,
                        engine->intent);
    CO_RETURN_IF_ERROR(co_await formatter.Format(options, plan));
    engine->prepared = true;
  }
  for (const std::string& notice : plan.notices) start.notice(notice);
  co_return co_await Launch(std::move(engine), start);
}

Task<StartedArray> AssembleArray(io::Loop& loop, AssembleOptions options,
                                 StartOptions start) {
  start = WithListeners(std::move(start));
  // A stale member is forced back only if a half-rebuilt one will not do.
  for (auto half_rebuilt = HalfRebuilt::kMayDo;;
       half_rebuilt = HalfRebuilt::kWillNotDo) {
    CO_ASSIGN_OR_RETURN(const AssembledArray array,
                        co_await Assemble(loop, options, start, half_rebuilt));
    auto engine = std::make_unique<Engine>(loop, array, start.notice);
    MarkRecovery marks = MarkRecoveryOf(*engine);
    CO_RETURN_IF_ERROR(
        marks.Recover(array.forced, array.trust_by_bitmap, start));
    CO_RETURN_IF_ERROR(co_await RecoverLog(*engine, marks, start));
    engine->table.PromoteIfNeeded();
    if (!engine->table.failed())
      co_return co_await Launch(std::move(engine), start);
    CHECK(half_rebuilt == HalfRebuilt::kMayDo)
        << "too few members were selected";
  }
}

Task<StartedArray> BuildVolume(io::Loop& loop, VolumeOptions options,
                               StartOptions start) {
  start = WithListeners(std::move(start));
  CO_ASSIGN_OR_RETURN(const AssembledArray array,
                      co_await AssembleVolume(loop, options, start));
  auto engine = std::make_unique<Engine>(loop, array, start.notice);
  engine->info.name = options.volume->info().name;
  engine->info.size = options.volume->info().size;
  if (array.log_starts_again) {
    engine->journal.OpenEmpty();
  } else {
    MarkRecovery marks = MarkRecoveryOf(*engine);
    CO_RETURN_IF_ERROR(co_await RecoverLog(*engine, marks, start));
  }
  co_return co_await Launch(std::move(engine), start);
}

}  // namespace nbdraid::raid
