#include "tools/crashtest/scenarios/damaged_log.h"

#include <algorithm>
#include <functional>
#include <vector>

#include "io/sync.h"
#include "raid/start.h"
#include "tools/crashtest/scenarios/restore.h"

namespace nbdraid::crashtest {
namespace {

using io::Durability;
using io::kSectorSize;
using io::Task;
using End = Scene::End;

// Where a log lies in its ring, in bytes.
struct Log {
  uint64_t head() const { return (tail + used) % ring; }

  uint64_t ring = 1;
  uint64_t tail = 0;
  uint64_t used = 0;
};

// A client's write, and where its record begins in the ring.
struct Record {
  Sectors sectors;
  uint64_t offset = 0;
  bool last = false;
};

Task<Log> FindLog(Scene& scene, const Drive& journal) {
  Disk copy = journal.disk.CopyAs(journal.disk.info().name);
  Report quiet = scene.report.Aside();
  Boot boot(scene.loop, scene.dice, quiet,
            {.slowest_microseconds = 1, .traced = false});
  const absl::StatusOr<raid::JournalReport> log =
      co_await raid::ExamineJournal(scene.loop, boot.Attach(copy));
  if (!log.ok()) {
    scene.report.Fail("%s", log.status().ToString());
    co_return Log{};
  }
  co_return Log{.ring = log->size_bytes,
                .tail = log->tail_sector * kSectorSize,
                .used = log->used_bytes};
}

// All the journals, or one of two.
std::vector<Drive*> PickJournals(Scene& scene) {
  std::vector<Drive*> journals = scene.Trusted(Use::kJournal);
  scene.dice.Shuffle(journals);
  if (journals.size() > 1 && scene.dice.OneIn(2)) journals.pop_back();
  return journals;
}

Task<Blemish> InRing(Scene& scene, const Drive& journal, Blemish blemish) {
  blemish.offset += co_await OffsetOf(scene, journal, raid::Row(0));
  scene.report.Trace("  unreadable: %s %#x+%#x", journal.disk.info().name,
                     blemish.offset, blemish.length);
  co_return blemish;
}

Task<> Struggle(Operator& owner) {
  owner.set_troubled(true);
  RiskCut(owner);
  co_await owner.client().ReadAll();
  if (owner.stage().dice.OneIn(2)) {
    co_await owner.Pause(absl::Minutes(1));
    co_return;
  }
  // Writers must not wait for so long that rows may be given up.
  io::TaskGroup load(owner.stage().loop);
  load.Spawn(Work(owner));
  co_await owner.Pause(absl::Seconds(10));
  for (Drive& drive : owner.roster().drives())
    drive.disk.faults().unreadable.clear();
  (co_await load.Join()).IgnoreError();
}

// Each write gets a record of its own.
Task<> WriteRecords(Scene& scene, Record& victim, Operator& owner) {
  Dice& dice = scene.dice;
  co_await Restore(owner);
  co_await Hoard(owner);
  const uint64_t count = dice.Skewed(12);
  const uint64_t chosen =
      dice.Pick<uint64_t>({0, count - 1, dice.Below(count)});
  for (uint64_t i = 0; i < count && owner.stage().boot.on(); ++i) {
    const Sectors sectors =
        PageSectors(dice.Below(scene.site.shape.geometry.array_pages()));
    if (i == chosen) {
      const Drive& journal = *scene.Trusted(Use::kJournal).front();
      victim = {sectors, (co_await FindLog(scene, journal)).head(),
                i + 1 == count};
    }
    co_await owner.client().WriteAt(sectors, Durability::kDurable);
  }
}

}  // namespace

Task<> UnreadableLog(Scene& scene) {
  if (scene.site.roster.trusted_journals() == 0) co_return;
  Dice& dice = scene.dice;
  co_await scene.Run(FillLog, End::kCut);
  if (scene.report.failure()) co_return;
  const std::vector<Drive*> journals = PickJournals(scene);
  const Log log = co_await FindLog(scene, *journals.front());
  const uint64_t sectors = (log.used + io::kPageSize) / kSectorSize;
  const Blemish blemish{
      (log.tail + dice.Below(sectors) * kSectorSize) % log.ring,
      (dice.OneIn(2) ? 1 : dice.Skewed(sectors)) * kSectorSize};
  for (Drive* journal : journals) {
    journal->disk.faults().unreadable = {
        co_await InRing(scene, *journal, blemish)};
  }
  co_await scene.Try(Struggle, End::kEither);
  for (Drive* journal : journals) journal->disk.faults() = {};
  scene.report.Count(Event::kLogUnreadable);
}

Task<> BadLogSector(Scene& scene) {
  if (scene.site.roster.trusted_journals() == 0) co_return;
  Record victim;
  co_await scene.Run(
      std::bind_front(WriteRecords, std::ref(scene), std::ref(victim)),
      End::kCut);
  if (scene.report.failure()) co_return;
  const std::vector<Drive*> journals = PickJournals(scene);
  const Log log = co_await FindLog(scene, *journals.front());
  // The first record, the victim's, or one that the cut did not let be written.
  const uint64_t record =
      scene.dice.Pick({log.tail, victim.offset, log.head()});
  // No later record vouches for the last, so its data may go bad as well.
  const uint64_t pages = victim.last && record == victim.offset ? 2 : 1;
  const uint64_t offset =
      (record + scene.dice.Below(pages * raid::kSectorsPerPage) * kSectorSize) %
      log.ring;
  for (Drive* journal : journals) {
    journal->disk.faults().bad_sectors = {
        co_await InRing(scene, *journal, {offset})};
  }
  if (journals.size() == scene.Trusted(Use::kJournal).size()) {
    scene.mode.may_need_force = true;
    if (record == victim.offset)
      scene.site.ledger.Excuse(victim.sectors, Ledger::Damage::kStale);
  }
  scene.report.Count(Event::kLogBadSector);
}

}  // namespace nbdraid::crashtest
