#include "raid/lifecycle.h"

#include <algorithm>
#include <utility>

#include "absl/strings/str_cat.h"
#include "io/status_macros.h"
#include "raid/engine.h"
#include "raid/hung_devices.h"
#include "raid/journal_changes.h"
#include "raid/recovery.h"

namespace nbdraid::raid {
namespace {

using io::Task;

constexpr absl::Duration kRetry = absl::Milliseconds(200);
constexpr absl::Duration kOutdateCopiesAfter = absl::Seconds(5);
constexpr absl::Duration kHungAtStop = absl::Seconds(20);

void SetWritable(Engine& engine, bool writable) {
  engine.info.read_only = engine.context.read_only = !writable;
  engine.context.changed.NotifyAll();
}

Task<absl::Status> GoWritable(Engine& engine) {
  for (const ComponentPtr& component : engine.roster.components()) {
    if (component->info().read_only) {
      co_return About(*component,
                      absl::PermissionDeniedError(
                          "it is read-only, or the array is only a trial of "
                          "--create; assemble with --readonly"));
    }
  }
  if (!engine.prepared) CO_RETURN_IF_ERROR(co_await PrepareToWrite(engine));
  engine.prepared = true;
  SetWritable(engine, true);
  co_return absl::OkStatus();
}

// Leaves everything on the members, and them marked clean. Writers are held.
Task<absl::Status> PutToRest(Engine& engine) {
  if (engine.roster.failed()) {
    co_return engine.dirty.index().empty() && engine.backlog.empty()
        ? absl::OkStatus()
        : engine.roster.Health();
  }
  CO_RETURN_IF_ERROR(co_await EmptyJournal(engine));
  if (engine.journal.suspended())
    CO_RETURN_IF_ERROR(co_await EndSuspension(engine));
  CO_RETURN_IF_ERROR(co_await engine.intent.MarkClean());
  if (!engine.dirty.AnyLost()) engine.recorder.Set(&Marks::needs_force, false);
  co_return co_await engine.recorder.RecordRest();
}

Task<absl::Status> HandleSuspension(Engine& engine) {
  const io::Semaphore::Permit turn = co_await engine.administration.Acquire();
  if (!engine.journal.suspended() || engine.context.read_only)
    co_return absl::OkStatus();
  const io::RangeLock::Claim writers = co_await engine.context.HoldWriters();
  co_return co_await EndSuspension(engine);
}

// Records failures that no request has waited for, and deals with a dead
// journal.
Task<> Supervise(Engine& engine) {
  Context& context = engine.context;
  while (!context.closing) {
    const bool may_write = !context.read_only && !engine.roster.failed();
    const bool log_to_empty =
        engine.journal.suspended() && !engine.journal.halted();
    if (!may_write || (!log_to_empty && !engine.recorder.has_changes())) {
      co_await context.changed.Wait();
      continue;
    }
    const absl::Status status =
        co_await (engine.recorder.has_changes() ? engine.recorder.Record()
                                                : HandleSuspension(engine));
    if (status.ok() || engine.roster.failed()) continue;
    context.Stall(status);
    co_await context.loop.Sleep(kRetry);
  }
}

Task<> OutdateCopies(Engine& engine) {
  Context& context = engine.context;
  while (!context.closing) {
    const bool may_write = !context.read_only && !engine.roster.failed() &&
                           !engine.journal.suspended();
    const absl::Time due =
        may_write ? engine.recorder.written_since() + kOutdateCopiesAfter
                  : absl::InfiniteFuture();
    if (context.loop.Now() < due) {
      co_await context.changed.WaitUntil(due);
    } else {
      // The next write meets the same error, and reports it.
      (co_await engine.recorder.OutdateCopies()).IgnoreError();
    }
  }
}

Task<absl::Status> GoReadOnly(Engine& engine) {
  if (!engine.roster.failed())
    CO_RETURN_IF_ERROR(co_await DrainWhileServing(engine));
  const io::RangeLock::Claim writers = co_await engine.context.HoldWriters();
  CO_RETURN_IF_ERROR(co_await PutToRest(engine));
  SetWritable(engine, false);
  co_return absl::OkStatus();
}

Task<absl::Status> Close(Engine& engine) {
  absl::Status status;
  {
    const io::Semaphore::Permit turn = co_await engine.administration.Acquire();
    co_await engine.syncer.Suspend();
    const io::RangeLock::Claim writers = co_await engine.context.HoldWriters();
    if (!engine.context.read_only) status = co_await PutToRest(engine);
    if (!status.ok() && engine.journal.working()) {
      // What stays in the journal must be durable there.
      (co_await engine.journal.Flush()).IgnoreError();
    }
    engine.context.closing = true;
    SetWritable(engine, false);
  }
  (co_await engine.background.Join()).IgnoreError();
  co_return status;
}

uint64_t RingPagesOf(const Engine& engine) {
  return engine.journal.log() ? engine.journal.log()->ring.pages() : 0;
}

}  // namespace

std::unique_ptr<Engine> MakeEngine(io::Loop& loop, Blueprint blueprint,
                                   const StartOptions& start) {
  const Geometry geometry = blueprint.geometry;
  auto engine =
      std::make_unique<Engine>(loop, std::move(blueprint), start.notice);
  engine->info = {.name = engine->recorder.newest().name,
                  .size = geometry.array_bytes(),
                  .preferred_size = geometry.stripe_pages() * io::kPageSize,
                  .read_only = true};
  return engine;
}

StartOptions WithListeners(StartOptions start) {
  if (!start.notice) start.notice = [](const std::string&) {};
  return start;
}

absl::Status CheckSettings(const Settings& settings, const Geometry& geometry,
                           uint64_t ring_pages) {
  const WritebackSettings& writeback = settings.writeback;
  const SyncSettings& sync = settings.sync;
  if (settings.stripe_cache_rows < kMinStripeCacheRows ||
      settings.stripe_cache_rows > kMaxStripeCacheRows) {
    return absl::InvalidArgumentError(
        absl::StrCat("stripe_cache_size must be from ", kMinStripeCacheRows,
                     " to ", kMaxStripeCacheRows));
  }
  if (ring_pages == 0 && (settings.journal_mode == JournalMode::kWriteBack ||
                          settings.dirty_limit)) {
    return absl::InvalidArgumentError(
        "write-back needs a journal, and there is none; add one with "
        "--add-journal");
  }
  const uint64_t most_dirty =
      std::max(ring_pages,
               settings.stripe_cache_rows * geometry.data_members()) *
      io::kPageSize;
  if (settings.dirty_limit.value_or(0) > most_dirty) {
    return absl::InvalidArgumentError(
        absl::StrCat("dirty_limit is more than the journal holds, ",
                     ring_pages * io::kPageSize, " bytes"));
  }
  if (writeback.high_watermark > 100 || writeback.percent > 100)
    return absl::InvalidArgumentError("percentages go up to 100");
  if (writeback.low_watermark > writeback.high_watermark) {
    return absl::InvalidArgumentError(
        absl::StrCat("low_watermark (", writeback.low_watermark,
                     ") may not be above high_watermark (",
                     writeback.high_watermark, "); set both at once"));
  }
  if (writeback.jobs == 0 || sync.speed_min == 0U || sync.speed_max == 0U) {
    return absl::InvalidArgumentError(
        "writeback_jobs and the sync speeds must be at least 1");
  }
  if (sync.min_sector > sync.max_sector.value_or(kInSync))
    return absl::InvalidArgumentError("sync_min may not be above sync_max");
  return absl::OkStatus();
}

Task<StartedArray> Launch(std::unique_ptr<Engine> engine,
                          const StartOptions& start) {
  CO_RETURN_IF_ERROR(CheckSettings(start.settings, engine->context.geometry,
                                   RingPagesOf(*engine)));
  ApplySettings(*engine, start.settings);
  engine->syncer.set_frozen(start.frozen);
  Page::SetAside();
  if (!start.read_only) CO_RETURN_IF_ERROR(co_await GoWritable(*engine));
  engine->background.Spawn(Supervise(*engine));
  engine->background.Spawn(OutdateCopies(*engine));
  engine->background.Spawn(engine->drainer.Run());
  engine->background.Spawn(engine->reclaimer.Run());
  engine->background.Spawn(engine->write_back.RunAutocommit());
  engine->background.Spawn(engine->intent.Run());
  engine->background.Spawn(engine->syncer.Run());
  co_return std::make_unique<Array>(std::move(engine));
}

absl::Status CheckOpenToCommands(const Engine& engine) {
  if (engine.stopping)
    return absl::FailedPreconditionError("the array is stopping");
  if (engine.context.read_only) {
    return absl::FailedPreconditionError(
        "the array is read-only; use --readwrite first");
  }
  return absl::OkStatus();
}

void ApplySettings(Engine& engine, const Settings& settings) {
  Context& context = engine.context;
  context.settings = settings;
  engine.cache.Resize(settings.stripe_cache_rows * context.geometry.members,
                      context.dirty_limit_raised());
  context.changed.NotifyAll();
}

Task<absl::Status> Configure(Engine& engine, Settings settings) {
  Context& context = engine.context;
  CO_RETURN_IF_ERROR(
      CheckSettings(settings, context.geometry, RingPagesOf(engine)));
  const bool leaves_write_back =
      context.settings.journal_mode == JournalMode::kWriteBack &&
      settings.journal_mode != JournalMode::kWriteBack;
  const bool enters_write_back =
      context.settings.journal_mode != JournalMode::kWriteBack &&
      settings.journal_mode == JournalMode::kWriteBack;
  const bool was_raised = context.dirty_limit_raised();
  const uint64_t old_limit = context.dirty_limit();
  const Settings old = context.settings;
  ApplySettings(engine, settings);
  // Pages that are only in the log must go too, when memory is to have them
  // all.
  const bool drain_all =
      leaves_write_back || (was_raised && !context.dirty_limit_raised());
  if (enters_write_back && !context.read_only && engine.journal.working()) {
    // What write-through logged has no primer. The reclaimer tries again.
    (co_await engine.reclaimer.Reclaim()).IgnoreError();
  }
  if (context.read_only || !engine.journal.log() ||
      (!drain_all && context.dirty_limit() >= old_limit)) {
    co_return absl::OkStatus();
  }
  // Writes in flight began under the old settings.
  {
    const io::RangeLock::Claim writers = co_await context.HoldWriters();
  }
  const absl::Status status =
      co_await (drain_all ? Drain(engine) : engine.drainer.DrainToLimit());
  if (!status.ok() && engine.journal.log()) ApplySettings(engine, old);
  co_return status;
}

Task<absl::Status> Drain(Engine& engine) {
  CO_RETURN_IF_ERROR(co_await engine.drainer.DrainAll());
  if (engine.context.read_only) co_return absl::OkStatus();
  const absl::Status status = co_await engine.reclaimer.Reclaim();
  if (status.ok() || engine.journal.working()) co_return status;
  co_return co_await engine.members.Flush();
}

Task<absl::Status> SetReadOnly(Engine& engine, bool read_only) {
  const io::Semaphore::Permit turn = co_await engine.administration.Acquire();
  if (engine.stopping) co_return CheckOpenToCommands(engine);
  if (read_only == engine.context.read_only) co_return absl::OkStatus();
  if (!read_only) co_return co_await GoWritable(engine);
  co_await engine.syncer.Suspend();
  const absl::Status status = co_await GoReadOnly(engine);
  engine.syncer.Resume();
  co_return status;
}

Task<absl::Status> Stop(Engine& engine) {
  engine.stopping = true;
  engine.drainer.NoteStopping();
  const absl::Status status = co_await AbandoningIfHung(
      engine.context, engine.roster.components(), kHungAtStop, Close(engine));
  if (status.ok() && engine.dirty.AnyLost()) {
    co_return absl::DataLossError(
        "data was lost with the journal; the server's log lists it, and the "
        "next start needs --force");
  }
  co_return status;
}

}  // namespace nbdraid::raid
