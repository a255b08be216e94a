#include "raid/lifecycle.h"

#include "absl/time/time.h"
#include "glog/logging.h"
#include "io/range_lock.h"
#include "io/status_macros.h"
#include "io/sync.h"
#include "raid/assembly/torn_row_repair.h"
#include "raid/assembly/write_preparation.h"
#include "raid/configure.h"
#include "raid/engine.h"
#include "raid/format/device.h"
#include "raid/hung_devices.h"
#include "raid/journal_changes.h"
#include "raid/saved_settings.h"
#include "raid/space_keeper.h"
#include "raid/state/array_device.h"
#include "raid/state/settings.h"
#include "raid/stripe/page.h"
#include "raid/supervisor.h"
#include "raid/sync/sync_status.h"
#include "raid/writeback/autocommit.h"

namespace nbdraid::raid {
namespace {

using io::Task;

constexpr absl::Duration kHungAtStop = absl::Seconds(20);

void SetWritable(Engine& engine, bool writable) {
  engine.info.read_only = !writable;
  engine.run.set_read_only(!writable);
}

// A log with no dirty data may be what a crash in write-through left.
Task<> ResumeWriteBack(Engine& engine) {
  if (!engine.tuning.writes_back() || engine.pending.empty() ||
      !engine.dirty.index().empty())
    co_return;
  const io::RangeLock::Claim writers = co_await engine.locks.HoldWriters();
  co_await PrepareLogForWriteBack(engine);
}

Task<absl::Status> Prepare(Engine& engine) {
  WritePreparation preparation(engine.env, engine.table, engine.metadata,
                               engine.journal, engine.member_writer,
                               engine.reclaimer, engine.unlogged_zeroer);
  CO_RETURN_IF_ERROR(co_await preparation.SettleDevices());
  TornRowRepair torn(engine.env, engine.table, engine.marks, engine.space,
                     engine.zero_finder, engine.member_reader,
                     engine.row_writer);
  {
    // An array that was read-only has readers.
    const io::RangeLock::Claim rows = co_await engine.locks.LockRows(
        engine.map.all_rows(), io::RangeLock::Mode::kExclusive);
    CO_RETURN_IF_ERROR(co_await torn.Repair());
  }
  const absl::Status status = co_await engine.recorder.Flush();
  if (!absl::IsResourceExhausted(status)) CO_RETURN_IF_ERROR(status);
  co_return co_await preparation.Finish();
}

Task<absl::Status> GoWritable(Engine& engine) {
  for (const ArrayDevicePtr& device : engine.table.devices()) {
    if (device->info().read_only) {
      co_return About(*device,
                      absl::PermissionDeniedError(
                          "it is read-only, or the array is only a trial of "
                          "--create; assemble with --readonly"));
    }
  }
  if (!engine.prepared) CO_RETURN_IF_ERROR(co_await Prepare(engine));
  engine.prepared = true;
  SetWritable(engine, true);
  engine.background.Spawn(ResumeWriteBack(engine));
  co_return absl::OkStatus();
}

// Leaves everything on the members, and them marked clean. Writers are held.
Task<absl::Status> PutToRest(Engine& engine) {
  if (engine.table.failed()) {
    co_return engine.dirty.index().empty() && engine.pending.empty()
        ? absl::OkStatus()
        : engine.table.Health();
  }
  CO_RETURN_IF_ERROR(co_await EmptyJournal(engine));
  if (engine.journal.suspended())
    CO_RETURN_IF_ERROR(co_await EndSuspension(engine));
  CO_RETURN_IF_ERROR(co_await engine.sweeper.MarkClean());
  if (!engine.dirty.AnyLost()) engine.marks.set_needs_force(false);
  CHECK(engine.dirty.index().empty() && engine.pending.empty())
      << "the superblocks would say that the log is empty";
  co_return co_await engine.metadata.RecordRest();
}

Task<absl::Status> GoReadOnly(Engine& engine) {
  if (!engine.table.failed())
    CO_RETURN_IF_ERROR(co_await DrainWhileServing(engine));
  const io::RangeLock::Claim writers = co_await engine.locks.HoldWriters();
  CO_RETURN_IF_ERROR(co_await PutToRest(engine));
  SetWritable(engine, false);
  co_return absl::OkStatus();
}

Task<absl::Status> Close(Engine& engine) {
  absl::Status status;
  {
    const io::Semaphore::Permit turn = co_await engine.administration.Acquire();
    co_await engine.syncer.Suspend();
    const io::RangeLock::Claim writers = co_await engine.locks.HoldWriters();
    if (!engine.run.read_only()) status = co_await PutToRest(engine);
    if (!status.ok() && engine.journal.working()) {
      // What stays in the journal must be durable there.
      (co_await engine.journal.Flush()).IgnoreError();
    }
    engine.run.Close();
    SetWritable(engine, false);
  }
  (co_await engine.background.Join()).IgnoreError();
  co_return status;
}

}  // namespace

Task<absl::Status> Start(Engine& engine, const StartOptions& start) {
  co_await LoadSavedSettings(engine);
  const auto check = [&](const Settings& some) {
    return CheckSettings(engine, some);
  };
  const Settings settings =
      start.choose_settings
          ? start.choose_settings(engine.metadata.extension_area().settings,
                                  check)
          : start.settings;
  CO_RETURN_IF_ERROR(check(settings));
  ApplySettings(engine, settings);
  if (start.frozen)
    CO_RETURN_IF_ERROR(co_await engine.syncer.SetAction(SyncAction::kFrozen));
  Page::SetAside();
  if (!start.read_only) CO_RETURN_IF_ERROR(co_await GoWritable(engine));
  engine.background.Spawn(Supervise(engine));
  engine.background.Spawn(OutdateCopies(engine));
  engine.background.Spawn(KeepSpace(engine));
  engine.background.Spawn(engine.drainer.Run());
  engine.background.Spawn(engine.reclaimer.Run());
  engine.background.Spawn(
      RunAutocommit(engine.env, engine.run, engine.journal));
  engine.background.Spawn(engine.sweeper.Run());
  engine.background.Spawn(engine.syncer.Run());
  co_return absl::OkStatus();
}

absl::Status CheckOpenToCommands(const Engine& engine) {
  if (engine.run.stopping())
    return absl::FailedPreconditionError("the array is stopping");
  if (engine.run.read_only()) {
    return absl::FailedPreconditionError(
        "the array is read-only; use --readwrite first");
  }
  return absl::OkStatus();
}

Task<absl::Status> SetReadOnly(Engine& engine, bool read_only) {
  const io::Semaphore::Permit turn = co_await engine.administration.Acquire();
  if (engine.run.stopping()) co_return CheckOpenToCommands(engine);
  if (read_only == engine.run.read_only()) co_return absl::OkStatus();
  if (!read_only) co_return co_await GoWritable(engine);
  co_await engine.syncer.Suspend();
  const absl::Status status = co_await GoReadOnly(engine);
  engine.syncer.Resume();
  co_return status;
}

Task<absl::Status> Stop(Engine& engine) {
  engine.run.BeginStop();
  const absl::Status status = co_await AbandoningIfHung(
      engine.env.loop, engine.table.devices(), kHungAtStop, Close(engine));
  if (status.ok() && engine.dirty.AnyLost()) {
    co_return absl::DataLossError(
        "data was lost with the journal; the server's log lists it, and the "
        "next start needs --force");
  }
  co_return status;
}

}  // namespace nbdraid::raid
