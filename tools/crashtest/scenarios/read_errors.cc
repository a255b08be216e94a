#include "tools/crashtest/scenarios/read_errors.h"

#include <algorithm>
#include <functional>
#include <vector>

#include "io/sync.h"
#include "tools/crashtest/array/incidents.h"
#include "tools/crashtest/scenarios/restore.h"

namespace nbdraid::crashtest {
namespace {

using io::Task;
using raid::SyncAction;
using End = ScenarioRunner::End;

// An array may give a row up when it has been unreadable for this long, on a
// device that reads elsewhere, and a writer or a command waits for it.
constexpr absl::Duration kLasting = absl::Seconds(15);

// The work that the errors fall in, and how wide they are, are named by the
// events that count them.
struct Spell {
  Event work;
  Event extent;
  absl::Duration duration;
  std::vector<Drive*> victims;
  bool on_journal = false;
  bool beyond_parity = false;
  Sectors sectors;  // Of each victim's data area or log.
};

absl::Duration DrawDuration(io::RandomSource& random) {
  if (random.OneIn(4)) return kLasting + absl::Seconds(random.Skewed(200));
  return absl::Milliseconds(random.OneIn(2) ? random.Skewed(12'000)
                                            : random.Between(1, 12'000));
}

void PickVictims(ScenarioRunner& runner, Operator& owner, Spell& spell) {
  io::RandomSource& random = runner.random;
  const bool uses_log = spell.work == Event::kErrorsInDrain ||
                        spell.work == Event::kErrorsInReplay;
  spell.on_journal = runner.machine.config.plain() ||
                     (owner.drive_table().trusted_journals() > 0 &&
                      random.OneIn(uses_log ? 3 : 12));
  spell.victims = runner.Trusted(spell.on_journal ? DriveRole::kJournal
                                                  : DriveRole::kMember);
  random.Shuffle(spell.victims);
  spell.victims.resize(
      std::min<size_t>(spell.victims.size(), random.Skewed(4)));
  spell.beyond_parity =
      !spell.on_journal && (owner.array().Status().sync.resync_pending ||
                            std::cmp_greater(spell.victims.size(),
                                             owner.drive_table().redundancy()));
}

// It strikes the same rows of each victim.
Task<> Begin(ScenarioRunner& runner, Operator& owner, Spell& spell) {
  io::RandomSource& random = runner.random;
  const uint64_t span =
      spell.on_journal
          ? std::max(owner.array().Status().journal.used_bytes, io::kPageSize)
          : runner.machine.config.geometry.member_bytes();
  const uint64_t sectors = span / io::kSectorSize;
  const uint64_t count =
      spell.extent == Event::kSectorErrors ? 1 : random.Between(1, sectors);
  const uint64_t first = random.Below(sectors - count + 1);
  spell.sectors = {first, count};
  for (Drive* drive : spell.victims) {
    const raid::Superblock superblock = co_await Peek(runner, *drive);
    const uint64_t tail = spell.on_journal ? superblock.recovery_offset : 0;
    const uint64_t start =
        superblock.data_offset +
        (tail + first) % std::max<uint64_t>(superblock.data_sectors, 1);
    io::BadRange range{start * io::kSectorSize, count * io::kSectorSize};
    if (spell.extent == Event::kDeviceErrors)
      range = {0, drive->disk.info().size};
    runner.report.Trace("  unreadable for %s: %s %#x+%#x",
                        absl::FormatDuration(spell.duration),
                        drive->disk.info().name, range.offset, range.length);
    drive->disk.faults().unreadable = {range};
  }
}

void Count(Report& report, const Spell& spell) {
  if (std::ranges::none_of(spell.victims, [](const Drive* drive) {
        return drive->disk.faults().read_errors > 0;
      })) {
    return;
  }
  report.Count(spell.work);
  report.Count(spell.extent);
  report.Count(Event::kJournalErrors, spell.on_journal);
  report.Count(Event::kLongErrors, spell.duration > kLasting);
  report.Count(Event::kErrorsBeyondParity, spell.beyond_parity);
}

Task<> Prepare(ScenarioRunner& runner, Operator& owner, Event work) {
  if (work == Event::kErrorsInReplay || work == Event::kErrorsInResync)
    co_return;
  co_await owner.WaitForSync();
  co_await (work == Event::kErrorsInDrain ? DelayWriteBack(owner)
                                          : Tune(owner));
  co_await Work(owner);
  if (work == Event::kErrorsInScrub || !owner.context().server_run.on())
    co_return;
  if (owner.drive_table().redundancy() > 0 &&
      runner.machine.drive_table
          .Select(DriveRole::kMember, DriveState::kJoining)
          .empty() &&
      (work == Event::kErrorsInRebuild || runner.random.OneIn(2))) {
    co_await FailAndRemove(owner);
  }
}

// Sets the work going, and does not wait for it.
Task<> Launch(Operator& owner, Event work) {
  io::RandomSource& random = owner.context().random;
  if (work == Event::kErrorsInRebuild) {
    Drive& drive = owner.drive_table().NewDrive(DriveRole::kMember, random);
    co_await owner.Do("add", owner.array().Add(Plug(owner, drive)));
  } else if (work == Event::kErrorsInScrub &&
             owner.drive_table().redundancy() > 0) {
    co_await owner.Do("scrub", owner.array().SetSyncAction(random.Pick(
                                   {SyncAction::kCheck, SyncAction::kRepair})));
  } else if (work != Event::kErrorsInResync &&
             owner.drive_table().trusted_journals() > 0) {
    raid::Settings settings = owner.array().settings();
    settings.writeback = {.cleaner = true};
    co_await owner.Configure(settings);
  }
}

// Lets reads and writes of the spell's rows fail from now on.
void WriteOff(Machine& machine, const Spell& spell) {
  const raid::Geometry& geometry = machine.config.geometry;
  for (raid::ArrayPage page; page.value() < geometry.array_pages(); ++page) {
    if (spell.sectors.Overlaps(PageSectors(geometry.Locate(page).row.value())))
      machine.unreadable.push_back(PageSectors(page.value()));
  }
}

Task<> Press(Operator& owner) {
  io::RandomSource& random = owner.context().random;
  if (random.OneIn(2)) co_await owner.Drain();
  if (random.OneIn(2)) co_await Work(owner);
  if (random.OneIn(2)) co_await owner.Drain();
}

Task<> Suffer(ScenarioRunner& runner, Event work, Operator& owner) {
  io::RandomSource& random = runner.random;
  co_await Prepare(runner, owner, work);
  if (!owner.context().server_run.on()) co_return;
  Spell spell{.work = work,
              .extent = random.Pick({Event::kSectorErrors, Event::kRangeErrors,
                                     Event::kDeviceErrors}),
              .duration = DrawDuration(random)};
  PickVictims(runner, owner, spell);
  co_await Begin(runner, owner, spell);
  const absl::Time end = runner.loop.Now() + spell.duration;
  owner.set_troubled(spell.on_journal || spell.beyond_parity);
  RiskCut(owner);

  io::TaskGroup tasks(runner.loop);
  tasks.Spawn(Launch(owner, work));
  if (random.OneIn(3)) tasks.Spawn(owner.client().ReadAll());
  const bool may_cost_rows = (spell.on_journal || spell.beyond_parity) &&
                             spell.duration > kLasting &&
                             spell.extent != Event::kDeviceErrors;
  const bool impatient = may_cost_rows && !spell.on_journal && random.OneIn(3);
  if (impatient) WriteOff(runner.machine, spell);
  runner.report.Count(Event::kLastingErrors, impatient);
  if (!may_cost_rows || impatient) tasks.Spawn(Press(owner));
  if (random.OneIn(5)) {
    // The errors outlast this run.
    co_await owner.Pause(std::min(spell.duration, absl::Seconds(1)));
    if (tasks.size() > 0) owner.context().server_run.Cut();
    (co_await tasks.Join()).IgnoreError();
    Count(runner.report, spell);
    co_return;
  }
  co_await Wait(owner, end - runner.loop.Now());
  runner.report.Trace("  the read errors have passed");
  for (Drive* drive : spell.victims) drive->disk.faults().unreadable.clear();
  (co_await tasks.Join()).IgnoreError();
  Count(runner.report, spell);
  if (!impatient && random.OneIn(2)) co_await RestoreIfRunning(owner);
}

Task<> RestoreAndWork(Operator& owner) {
  co_await Restore(owner);
  co_await TuneAndWork(owner);
}

}  // namespace

Task<> PassingReadErrors(ScenarioRunner& runner) {
  std::vector<Event> works;
  const bool journal = runner.machine.drive_table.trusted_journals() > 0;
  if (journal) works = {Event::kErrorsInDrain, Event::kErrorsInReplay};
  if (!runner.machine.config.plain()) {
    works.insert(works.end(), {Event::kErrorsInRebuild, Event::kErrorsInResync,
                               Event::kErrorsInScrub});
  }
  if (works.empty()) co_return;
  const Event work = runner.random.Pick(works);
  if (work == Event::kErrorsInReplay) co_await runner.Run(FillLog, End::kCut);
  if (work == Event::kErrorsInResync) {
    // Losing its journal is what makes a journalled array resync.
    co_await runner.Run(RestoreAndWork, journal ? End::kStop : End::kCut);
    // One that came back in that run has not been stopped, and is needed.
    for (Drive* drive : runner.Trusted(DriveRole::kJournal)) {
      if (journal) runner.machine.drive_table.Lose(*drive);
    }
  }
  co_await runner.Run(std::bind_front(Suffer, std::ref(runner), work),
                      End::kEither);
}

}  // namespace nbdraid::crashtest
