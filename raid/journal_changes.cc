#include "raid/journal_changes.h"

#include <algorithm>
#include <utility>
#include <vector>

#include "absl/cleanup/cleanup.h"
#include "absl/strings/str_cat.h"
#include "io/status_macros.h"
#include "raid/engine.h"
#include "raid/lifecycle.h"
#include "raid/member_changes.h"
#include "raid/placement.h"
#include "raid/report.h"

namespace nbdraid::raid {
namespace {

using io::Task;

void ReportLoss(Engine& engine) {
  constexpr size_t kMostListed = 100;
  const std::vector<ByteRange> lost = engine.dirty.LostRanges();
  for (size_t i = 0; i < std::min(lost.size(), kMostListed); ++i) {
    engine.context.notice(
        absl::StrCat("lost with the journal: ", lost[i].length,
                     " bytes at offset ", lost[i].offset));
  }
  engine.context.notice(absl::StrCat(
      lost.size(),
      " ranges were lost with the journal; reads of them fail until they are "
      "written, and until then the next start needs --force"));
}

void CloseLog(Engine& engine) {
  engine.roster.DropJournal();
  engine.journal.Close();
  engine.drainer.ForgetLog();
  Settings settings = engine.context.settings;
  settings.journal_mode = JournalMode::kWriteThrough;
  settings.dirty_limit.reset();
  ApplySettings(engine, settings);
}

// Goes on without a journal. The log has been emptied.
Task<absl::Status> DropJournal(Engine& engine) {
  const io::Semaphore::Permit pause = co_await engine.reclaimer.Pause();
  engine.journal_lost = engine.roster.journal_broken();
  if (engine.journal_lost) {
    engine.context.notice(
        "the array goes on without a journal's protection; add one with "
        "--add-journal");
  }
  if (engine.dirty.AnyLost()) ReportLoss(engine);
  engine.recorder.Set(&Marks::needs_force, engine.dirty.AnyLost());
  CloseLog(engine);
  co_return co_await engine.recorder.Record();
}

absl::StatusOr<ComponentPtr> MakeJournal(Engine& engine, DevicePtr device) {
  RETURN_IF_ERROR(CheckJournalDevice(*device));
  const std::vector<ComponentPtr> journals =
      engine.roster.WithRole(DeviceRole::kJournal);
  if (journals.size() > 1) {
    return absl::FailedPreconditionError(
        "the array has two journals already; --remove one first");
  }
  if (engine.dirty.AnyLost()) {
    return absl::FailedPreconditionError(
        "data was lost with the last journal; write it again, or stop the "
        "array and start it with --force");
  }
  ASSIGN_OR_RETURN(Superblock superblock,
                   NewcomerSuperblock(engine, engine.recorder.newest()));
  superblock.features &= kFeatureVolumeJournal;
  PlaceJournal(superblock, device->info(), engine.recorder.newest().metadata());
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
  return std::make_shared<Component>(engine.context.loop, std::move(device),
                                     std::move(superblock),
                                     Standing{.role = DeviceRole::kJournal});
}

Task<absl::Status> AddFirstJournal(Engine& engine, ComponentPtr journal) {
  const std::shared_ptr<Log> log = engine.journal.MakeEmptyLog({journal});
  CO_RETURN_IF_ERROR(co_await log->writer.StartNew());
  // The members are flushed and no one writes, so they are clean.
  engine.recorder.Set(&Marks::dirty, false);
  engine.recorder.Set(&Marks::needs_force, false);
  engine.recorder.DropBitmapAndPpl();
  engine.roster.Add(std::move(journal));
  engine.journal.Open(log);
  engine.journal_lost = false;
  co_return absl::OkStatus();
}

Task<absl::Status> AddMirror(Engine& engine, ComponentPtr journal) {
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
  engine.roster.Add(std::move(journal));
  co_return absl::OkStatus();
}

// What adding a journal changes.
struct Before {
  explicit Before(const Engine& engine)
      : bitmap(engine.recorder.bitmap()),
        features(engine.recorder.newest().features),
        had_log(engine.journal.log() != nullptr),
        journal_lost(engine.journal_lost),
        mirror_lost(engine.roster.mirror_lost()) {}

  std::shared_ptr<Bitmap> bitmap;
  uint32_t features;
  bool had_log;
  bool journal_lost;
  bool mirror_lost;
};

// Writers have been held since before it was added, so the log is empty.
Task<> TakeOutAgain(Engine& engine, ComponentPtr journal, Before before) {
  const io::Semaphore::Permit pause = co_await engine.reclaimer.Pause();
  // If the one that it was to mirror has failed meanwhile, none is left.
  const bool is_last =
      engine.roster.WithRole(DeviceRole::kJournal) == std::vector{journal};
  if (is_last) {
    CloseLog(engine);
    engine.recorder.RestoreBitmapAndPpl(before.bitmap, before.features);
    engine.journal_lost = before.journal_lost || before.had_log;
  } else {
    engine.journal.log()->ring.DropCopy(*journal);
    engine.roster.set_mirror_lost(before.mirror_lost);
  }
  engine.roster.Remove(*journal);
  // If this fails too, it is tried again in the background.
  (co_await engine.recorder.Record()).IgnoreError();
}

}  // namespace

Task<absl::Status> AddJournal(Engine& engine, DevicePtr device) {
  CO_RETURN_IF_ERROR(engine.roster.Health());
  CO_RETURN_IF_ERROR(MakeJournal(engine, device).status());
  CO_RETURN_IF_ERROR(co_await CheckNotInArray(*device, Report(engine)));
  CO_RETURN_IF_ERROR(co_await Wipe(*device));
  CO_RETURN_IF_ERROR(co_await DrainWhileServing(engine));
  const io::RangeLock::Claim writers = co_await engine.context.HoldWriters();
  CO_RETURN_IF_ERROR(co_await EmptyJournal(engine));
  if (engine.journal.suspended())
    CO_RETURN_IF_ERROR(co_await EndSuspension(engine));
  CO_ASSIGN_OR_RETURN(const ComponentPtr journal, MakeJournal(engine, device));
  const Before before(engine);
  CO_RETURN_IF_ERROR(co_await (engine.journal.log()
                                   ? AddMirror(engine, journal)
                                   : AddFirstJournal(engine, journal)));
  absl::Status status = co_await engine.recorder.Record();
  if (!journal->standing.failure.empty())
    status = About(*journal, absl::UnavailableError(journal->standing.failure));
  if (!status.ok()) co_await TakeOutAgain(engine, journal, before);
  co_return status;
}

Task<absl::Status> RemoveJournal(Engine& engine, ComponentPtr journal) {
  // Only a journal that the user knows to have failed is given up.
  const bool give_up = engine.roster.journal_broken();
  CO_RETURN_IF_ERROR(co_await FindDeadJournals(engine));
  if (engine.roster.WithRole(DeviceRole::kJournal) != std::vector{journal}) {
    // As faulty it takes no more writes, and those in flight know to record
    // that.
    journal->standing.role = DeviceRole::kFaulty;
    if (journal->standing.failure.empty())
      journal->standing.failure = "removed";
    engine.roster.Touch();
    CO_RETURN_IF_ERROR(co_await engine.recorder.Record());
    co_return engine.roster.journal_broken() ? JournalFailed()
                                             : absl::OkStatus();
  }
  engine.journal.set_given_up(give_up);
  const absl::Cleanup decided = [&] { engine.journal.set_given_up(false); };
  CO_RETURN_IF_ERROR(co_await DrainWhileServing(engine));
  const io::RangeLock::Claim writers = co_await engine.context.HoldWriters();
  CO_RETURN_IF_ERROR(co_await EmptyJournal(engine));
  co_return co_await DropJournal(engine);
}

Task<absl::Status> FindDeadJournals(Engine& engine) {
  engine.roster.Touch();
  return RecordUnlessHalted(engine);
}

Task<absl::Status> DrainWhileServing(Engine& engine) {
  engine.emptying_log = true;
  const absl::Cleanup done = [&] { engine.emptying_log = false; };
  // Writes in flight may still make pages dirty.
  {
    const io::RangeLock::Claim writers = co_await engine.context.HoldWriters();
  }
  co_return co_await Drain(engine);
}

Task<absl::Status> EmptyJournal(Engine& engine) {
  CO_RETURN_IF_ERROR(co_await engine.drainer.DrainCompletely());
  co_return co_await Drain(engine);
}

Task<absl::Status> EndSuspension(Engine& engine) {
  CO_RETURN_IF_ERROR(co_await EmptyJournal(engine));
  if (!engine.roster.journal_broken()) {
    const io::Semaphore::Permit pause = co_await engine.reclaimer.Pause();
    const absl::Status status = co_await engine.reclaimer.Restart();
    if (!engine.roster.journal_broken()) {
      CO_RETURN_IF_ERROR(status);
      engine.journal.set_overflowed(false);
      co_return co_await engine.intent.MarkClean();
    }
  }
  co_return co_await DropJournal(engine);
}

absl::Status CheckJournalDevice(const io::BlockDevice& device) {
  RETURN_IF_ERROR(CheckNewDevice(device));
  if (device.info().size >= kMinJournalBytes) return absl::OkStatus();
  return About(
      device,
      absl::InvalidArgumentError(
          "it is too small for a journal, which takes at least 16 MiB"));
}

void PlaceJournal(Superblock& superblock, const io::DeviceInfo& device,
                  Metadata metadata) {
  Place(superblock, device, metadata, false, std::nullopt);
  superblock.data_sectors = std::min(superblock.data_sectors,
                                     journal::kMaxRingPages * kSectorsPerPage);
  superblock.recovery_offset = 0;
}

}  // namespace nbdraid::raid
