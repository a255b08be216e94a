#include "raid/journal_changes.h"

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <utility>
#include <vector>

#include "absl/cleanup/cleanup.h"
#include "absl/status/statusor.h"
#include "absl/strings/str_cat.h"
#include "io/range_lock.h"
#include "io/status_macros.h"
#include "io/sync.h"
#include "raid/assembly/new_device.h"
#include "raid/configure.h"
#include "raid/engine.h"
#include "raid/format/bitmap.h"
#include "raid/format/placement.h"
#include "raid/format/superblock.h"
#include "raid/format/superblock_search.h"
#include "raid/log/log.h"
#include "raid/member_changes.h"
#include "raid/report.h"
#include "raid/state/device_status.h"
#include "raid/state/device_table.h"
#include "raid/state/settings.h"
#include "raid/stripe/byte_range.h"

namespace nbdraid::raid {
namespace {

using io::Task;

void ReportLoss(Engine& engine) {
  constexpr size_t kMostListed = 100;
  const std::vector<ByteRange> lost = engine.dirty.LostRanges();
  for (size_t i = 0; i < std::min(lost.size(), kMostListed); ++i) {
    engine.env.notice(absl::StrCat("lost with the journal: ", lost[i].length,
                                   " bytes at offset ", lost[i].offset));
  }
  engine.env.notice(absl::StrCat(
      lost.size(),
      " ranges were lost with the journal; reads of them fail until they are "
      "written, and until then the next start needs --force"));
}

void CloseLog(Engine& engine) {
  engine.table.DropJournal();
  engine.journal.Close();
  engine.halt.Reset();
  engine.demand.ForgetLog();
  engine.planner.ForgetLog();
  Settings settings = engine.tuning.settings();
  settings.journal_mode = JournalMode::kWriteThrough;
  settings.dirty_limit.reset();
  ApplySettings(engine, settings);
}

// Goes on without a journal. The log has been emptied.
Task<absl::Status> DropJournal(Engine& engine) {
  const io::Semaphore::Permit pause = co_await engine.reclaimer.Pause();
  engine.journal_lost = engine.table.journal_broken();
  if (engine.journal_lost) {
    engine.env.notice(
        "the array goes on without a journal's protection; add one with "
        "--add-journal");
  }
  if (engine.dirty.AnyLost()) ReportLoss(engine);
  engine.marks.set_needs_force(engine.dirty.AnyLost());
  CloseLog(engine);
  co_return co_await engine.metadata.Record();
}

absl::StatusOr<ArrayDevicePtr> MakeJournal(Engine& engine, DevicePtr device) {
  RETURN_IF_ERROR(CheckJournalDevice(*device));
  const std::vector<ArrayDevicePtr> journals =
      engine.table.WithRole(DeviceRole::kJournal);
  if (journals.size() > 1) {
    return absl::FailedPreconditionError(
        "the array has two journals already; --remove one first");
  }
  if (engine.dirty.AnyLost()) {
    return absl::FailedPreconditionError(
        "data was lost with the last journal; write it again, or stop the "
        "array and start it with --force");
  }
  ASSIGN_OR_RETURN(
      Superblock superblock,
      NewcomerSuperblock(engine.env.loop, engine.table,
                         engine.metadata.newest(), engine.metadata.newest()));
  superblock.features &= kFeatureVolumeJournal;
  PlaceJournal(superblock, device->info(), engine.metadata.newest().metadata());
  if (!journals.empty()) {
    const uint64_t sectors = journals[0]->superblock.data_sectors;
    if (superblock.data_sectors < sectors) {
      return About(*device, absl::InvalidArgumentError(absl::StrCat(
                                "it is smaller than ", journals[0]->name(),
                                ", which it would mirror")));
    }
    superblock.data_sectors = sectors;
  }
  RETURN_IF_ERROR(About(*device, CheckPlacement(superblock, device->info())));
  return std::make_shared<ArrayDevice>(
      engine.env.loop, std::move(device), std::move(superblock),
      DeviceState{.role = DeviceRole::kJournal});
}

Task<absl::Status> AddFirstJournal(Engine& engine, ArrayDevicePtr journal) {
  const std::shared_ptr<Log> log = engine.journal.MakeEmptyLog({journal});
  CO_RETURN_IF_ERROR(co_await log->writer.StartNew());
  // The members are flushed and no one writes, so they are clean.
  engine.marks.set_dirty(false);
  engine.marks.set_needs_force(false);
  engine.metadata.DropBitmapAndPpl();
  engine.table.Add(std::move(journal));
  engine.journal.Open(log);
  engine.journal_lost = false;
  co_return absl::OkStatus();
}

Task<absl::Status> AddMirror(Engine& engine, ArrayDevicePtr journal) {
  const io::Semaphore::Permit pause = co_await engine.reclaimer.Pause();
  const std::shared_ptr<Log> log = engine.journal.log();
  log->ring.AddCopy(RingCopy(journal));
  absl::Status status = co_await engine.reclaimer.Restart();
  if (status.ok() && !engine.journal.working()) status = JournalFailed();
  if (!status.ok()) {
    log->ring.DropCopy(*journal);
    co_return status;
  }
  journal->superblock.recovery_offset =
      log->ring.PageOf(log->space.tail()) * kSectorsPerPage;
  engine.table.Add(std::move(journal));
  co_return absl::OkStatus();
}

// What adding a journal changes.
struct Before {
  explicit Before(const Engine& engine)
      : bitmap(engine.metadata.bitmap()),
        features(engine.metadata.newest().features),
        had_log(engine.journal.log() != nullptr),
        journal_lost(engine.journal_lost),
        mirror_lost(engine.table.mirror_lost()) {}

  std::shared_ptr<Bitmap> bitmap;
  uint32_t features;
  bool had_log;
  bool journal_lost;
  bool mirror_lost;
};

// Writers have been held since before it was added, so the log is empty.
Task<> TakeOutAgain(Engine& engine, ArrayDevicePtr journal, Before before) {
  const io::Semaphore::Permit pause = co_await engine.reclaimer.Pause();
  // If the one that it was to mirror has failed meanwhile, none is left.
  const bool is_last = engine.table.IsOnlyJournal(*journal);
  if (is_last) {
    CloseLog(engine);
    engine.metadata.RestoreBitmapAndPpl(before.bitmap, before.features);
    engine.journal_lost = before.journal_lost || before.had_log;
  } else {
    engine.journal.log()->ring.DropCopy(*journal);
    engine.table.set_mirror_lost(before.mirror_lost);
  }
  engine.table.Remove(*journal);
  // If this fails too, it is tried again in the background.
  (co_await engine.metadata.Record()).IgnoreError();
}

}  // namespace

Task<absl::Status> AddJournal(Engine& engine, DevicePtr device) {
  CO_RETURN_IF_ERROR(engine.table.Health());
  CO_RETURN_IF_ERROR(MakeJournal(engine, device).status());
  CO_RETURN_IF_ERROR(co_await CheckNotInArray(*device, Report(engine)));
  CO_RETURN_IF_ERROR(co_await Wipe(*device));
  CO_RETURN_IF_ERROR(co_await DrainWhileServing(engine));
  const io::RangeLock::Claim writers = co_await engine.locks.HoldWriters();
  CO_RETURN_IF_ERROR(co_await EmptyJournal(engine));
  if (engine.journal.suspended())
    CO_RETURN_IF_ERROR(co_await EndSuspension(engine));
  CO_ASSIGN_OR_RETURN(const ArrayDevicePtr journal,
                      MakeJournal(engine, device));
  const Before before(engine);
  CO_RETURN_IF_ERROR(co_await (engine.journal.log()
                                   ? AddMirror(engine, journal)
                                   : AddFirstJournal(engine, journal)));
  absl::Status status = co_await engine.metadata.Record();
  if (!journal->state.failure.empty())
    status = About(*journal, absl::UnavailableError(journal->state.failure));
  if (!status.ok()) co_await TakeOutAgain(engine, journal, before);
  co_return status;
}

Task<absl::Status> RemoveJournal(Engine& engine, ArrayDevicePtr journal) {
  // Only a journal that the user knows to have failed is given up.
  const bool give_up = engine.table.journal_broken();
  CO_RETURN_IF_ERROR(co_await FindDeadJournals(engine));
  if (!engine.table.IsOnlyJournal(*journal)) {
    // As faulty it takes no more writes, and those in flight know to record
    // that.
    journal->state.role = DeviceRole::kFaulty;
    if (journal->state.failure.empty()) journal->state.failure = "removed";
    engine.table.Touch();
    CO_RETURN_IF_ERROR(co_await engine.metadata.Record());
    co_return engine.table.journal_broken() ? JournalFailed()
                                            : absl::OkStatus();
  }
  engine.halt.set_given_up(give_up);
  const absl::Cleanup decided = [&] { engine.halt.set_given_up(false); };
  CO_RETURN_IF_ERROR(co_await DrainWhileServing(engine));
  const io::RangeLock::Claim writers = co_await engine.locks.HoldWriters();
  CO_RETURN_IF_ERROR(co_await EmptyJournal(engine));
  co_return co_await DropJournal(engine);
}

Task<absl::Status> FindDeadJournals(Engine& engine) {
  engine.table.Touch();
  return RecordUnlessHalted(engine);
}

Task<absl::Status> DrainWhileServing(Engine& engine) {
  engine.write_back.set_paused(true);
  const absl::Cleanup done = [&] { engine.write_back.set_paused(false); };
  // Writes in flight may still make pages dirty.
  {
    const io::RangeLock::Claim writers = co_await engine.locks.HoldWriters();
  }
  co_return co_await engine.checkpointer.Checkpoint();
}

Task<absl::Status> EmptyJournal(Engine& engine) {
  CO_RETURN_IF_ERROR(co_await engine.demand.DrainCompletely());
  CO_RETURN_IF_ERROR(co_await engine.recorder.EndStreams());
  co_return co_await engine.checkpointer.Checkpoint();
}

Task<absl::Status> EndSuspension(Engine& engine) {
  CO_RETURN_IF_ERROR(co_await EmptyJournal(engine));
  if (!engine.table.journal_broken()) {
    const io::Semaphore::Permit pause = co_await engine.reclaimer.Pause();
    const absl::Status status = co_await engine.reclaimer.Restart();
    if (!engine.table.journal_broken()) {
      CO_RETURN_IF_ERROR(status);
      engine.journal.set_overflowed(false);
      co_return co_await engine.sweeper.MarkClean();
    }
  }
  co_return co_await DropJournal(engine);
}

}  // namespace nbdraid::raid
