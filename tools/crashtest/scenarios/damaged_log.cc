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
using End = ScenarioRunner::End;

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

Task<Log> FindLog(ScenarioRunner& runner, const Drive& journal) {
  io::SimulatedDisk copy = journal.disk.CopyAs(journal.disk.info().name);
  Report quiet = runner.report.Aside();
  ServerRun server_run(runner.loop, runner.random, quiet,
                       {.slowest_microseconds = 1, .traced = false});
  const absl::StatusOr<raid::JournalReport> log =
      co_await raid::ExamineJournal(runner.loop, server_run.Attach(copy));
  if (!log.ok()) {
    runner.report.Fail("%s", log.status().ToString());
    co_return Log{};
  }
  co_return Log{.ring = log->size_bytes,
                .tail = log->tail_sector * kSectorSize,
                .used = log->used_bytes};
}

// All the journals, or one of two.
std::vector<Drive*> PickJournals(ScenarioRunner& runner) {
  std::vector<Drive*> journals = runner.Trusted(DriveRole::kJournal);
  runner.random.Shuffle(journals);
  if (journals.size() > 1 && runner.random.OneIn(2)) journals.pop_back();
  return journals;
}

Task<io::BadRange> InRing(ScenarioRunner& runner, const Drive& journal,
                          io::BadRange range) {
  range.offset += co_await OffsetOf(runner, journal, raid::Row(0));
  runner.report.Trace("  unreadable: %s %#x+%#x", journal.disk.info().name,
                      range.offset, range.length);
  co_return range;
}

Task<> Struggle(Operator& owner) {
  owner.set_troubled(true);
  RiskCut(owner);
  co_await owner.client().ReadAll();
  if (owner.context().random.OneIn(2)) {
    co_await owner.Pause(absl::Minutes(1));
    co_return;
  }
  // Writers must not wait for so long that rows may be given up.
  io::TaskGroup load(owner.context().loop);
  load.Spawn(Work(owner));
  co_await owner.Pause(absl::Seconds(10));
  for (Drive& drive : owner.drive_table().drives())
    drive.disk.faults().unreadable.clear();
  (co_await load.Join()).IgnoreError();
}

// Each write gets a record of its own.
Task<> WriteRecords(ScenarioRunner& runner, Record& victim, Operator& owner) {
  io::RandomSource& random = runner.random;
  co_await Restore(owner);
  co_await DelayWriteBack(owner);
  const uint64_t count = random.Skewed(12);
  const uint64_t chosen =
      random.Pick<uint64_t>({0, count - 1, random.Below(count)});
  for (uint64_t i = 0; i < count && owner.context().server_run.on(); ++i) {
    const Sectors sectors =
        PageSectors(random.Below(runner.machine.config.geometry.array_pages()));
    if (i == chosen) {
      const Drive& journal = *runner.Trusted(DriveRole::kJournal).front();
      victim = {sectors, (co_await FindLog(runner, journal)).head(),
                i + 1 == count};
    }
    co_await owner.client().WriteAt(sectors, Durability::kDurable);
  }
}

}  // namespace

Task<> UnreadableLog(ScenarioRunner& runner) {
  if (runner.machine.drive_table.trusted_journals() == 0) co_return;
  io::RandomSource& random = runner.random;
  co_await runner.Run(FillLog, End::kCut);
  if (runner.report.failure()) co_return;
  const std::vector<Drive*> journals = PickJournals(runner);
  const Log log = co_await FindLog(runner, *journals.front());
  const uint64_t sectors = (log.used + io::kPageSize) / kSectorSize;
  const io::BadRange range{
      (log.tail + random.Below(sectors) * kSectorSize) % log.ring,
      (random.OneIn(2) ? 1 : random.Skewed(sectors)) * kSectorSize};
  for (Drive* journal : journals) {
    journal->disk.faults().unreadable = {
        co_await InRing(runner, *journal, range)};
  }
  co_await runner.Try(Struggle, End::kEither);
  for (Drive* journal : journals) journal->disk.faults() = {};
  runner.report.Count(Event::kLogUnreadable);
}

Task<> BadLogSector(ScenarioRunner& runner) {
  if (runner.machine.drive_table.trusted_journals() == 0) co_return;
  Record victim;
  co_await runner.Run(
      std::bind_front(WriteRecords, std::ref(runner), std::ref(victim)),
      End::kCut);
  if (runner.report.failure()) co_return;
  const std::vector<Drive*> journals = PickJournals(runner);
  const Log log = co_await FindLog(runner, *journals.front());
  // The first record, the victim's, or one that the cut did not let be written.
  const uint64_t record =
      runner.random.Pick({log.tail, victim.offset, log.head()});
  // No later record vouches for the last, so its data may go bad as well.
  const uint64_t pages = victim.last && record == victim.offset ? 2 : 1;
  const uint64_t offset =
      (record +
       runner.random.Below(pages * raid::kSectorsPerPage) * kSectorSize) %
      log.ring;
  for (Drive* journal : journals) {
    journal->disk.faults().bad_sectors = {
        co_await InRing(runner, *journal, {offset})};
  }
  if (journals.size() == runner.Trusted(DriveRole::kJournal).size()) {
    runner.mode.may_need_force = true;
    if (record == victim.offset)
      runner.machine.model.Excuse(victim.sectors, ContentModel::Damage::kStale);
  }
  runner.report.Count(Event::kLogBadSector);
}

}  // namespace nbdraid::crashtest
