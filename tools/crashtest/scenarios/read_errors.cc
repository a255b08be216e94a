#include "tools/crashtest/scenarios/read_errors.h"

#include <algorithm>
#include <functional>
#include <vector>

#include "io/sync.h"
#include "tools/crashtest/scenarios/restore.h"
#include "tools/crashtest/stories.h"

namespace nbdraid::crashtest {
namespace {

using io::Task;
using raid::SyncAction;
using End = Scene::End;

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

absl::Duration DrawDuration(Dice& dice) {
  if (dice.OneIn(4)) return kLasting + absl::Seconds(dice.Skewed(200));
  return absl::Milliseconds(dice.OneIn(2) ? dice.Skewed(12'000)
                                          : dice.Between(1, 12'000));
}

void PickVictims(Scene& scene, Operator& owner, Spell& spell) {
  Dice& dice = scene.dice;
  const bool uses_log = spell.work == Event::kErrorsInDrain ||
                        spell.work == Event::kErrorsInReplay;
  spell.on_journal =
      scene.site.shape.plain() ||
      (owner.roster().trusted_journals() > 0 && dice.OneIn(uses_log ? 3 : 12));
  spell.victims =
      scene.Trusted(spell.on_journal ? Use::kJournal : Use::kMember);
  dice.Shuffle(spell.victims);
  spell.victims.resize(std::min<size_t>(spell.victims.size(), dice.Skewed(4)));
  spell.beyond_parity =
      !spell.on_journal &&
      (owner.array().Status().sync.resync_pending ||
       std::cmp_greater(spell.victims.size(), owner.roster().redundancy()));
}

// It strikes the same rows of each victim.
Task<> Begin(Scene& scene, Operator& owner, Spell& spell) {
  Dice& dice = scene.dice;
  const uint64_t span =
      spell.on_journal
          ? std::max(owner.array().Status().journal.used_bytes, io::kPageSize)
          : scene.site.shape.geometry.member_bytes();
  const uint64_t sectors = span / io::kSectorSize;
  const uint64_t count =
      spell.extent == Event::kSectorErrors ? 1 : dice.Between(1, sectors);
  const uint64_t first = dice.Below(sectors - count + 1);
  spell.sectors = {first, count};
  for (Drive* drive : spell.victims) {
    const raid::Superblock superblock = co_await Peek(scene, *drive);
    const uint64_t tail = spell.on_journal ? superblock.recovery_offset : 0;
    const uint64_t start =
        superblock.data_offset +
        (tail + first) % std::max<uint64_t>(superblock.data_sectors, 1);
    Blemish blemish{start * io::kSectorSize, count * io::kSectorSize};
    if (spell.extent == Event::kDeviceErrors)
      blemish = {0, drive->disk.info().size};
    scene.report.Trace("  unreadable for %s: %s %#x+%#x",
                       absl::FormatDuration(spell.duration),
                       drive->disk.info().name, blemish.offset, blemish.length);
    drive->disk.faults().unreadable = {blemish};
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

Task<> Prepare(Scene& scene, Operator& owner, Event work) {
  if (work == Event::kErrorsInReplay || work == Event::kErrorsInResync)
    co_return;
  co_await owner.WaitForSync();
  co_await (work == Event::kErrorsInDrain ? Hoard(owner) : Tune(owner));
  co_await Work(owner);
  if (work == Event::kErrorsInScrub || !owner.stage().boot.on()) co_return;
  if (owner.roster().redundancy() > 0 &&
      scene.site.roster.Select(Use::kMember, Standing::kJoining).empty() &&
      (work == Event::kErrorsInRebuild || scene.dice.OneIn(2))) {
    co_await FailAndRemove(owner);
  }
}

// Sets the work going, and does not wait for it.
Task<> Launch(Operator& owner, Event work) {
  Dice& dice = owner.stage().dice;
  if (work == Event::kErrorsInRebuild) {
    Drive& drive = owner.roster().NewDrive(Use::kMember, dice);
    co_await owner.Do("add", owner.array().Add(Plug(owner, drive)));
  } else if (work == Event::kErrorsInScrub && owner.roster().redundancy() > 0) {
    co_await owner.Do("scrub", owner.array().SetSyncAction(dice.Pick(
                                   {SyncAction::kCheck, SyncAction::kRepair})));
  } else if (work != Event::kErrorsInResync &&
             owner.roster().trusted_journals() > 0) {
    raid::Settings settings = owner.array().settings();
    settings.writeback = {.cleaner = true};
    co_await owner.Configure(settings);
  }
}

// Lets reads and writes of the spell's rows fail from now on.
void WriteOff(Site& site, const Spell& spell) {
  const raid::Geometry& geometry = site.shape.geometry;
  for (raid::ArrayPage page; page.value() < geometry.array_pages(); ++page) {
    if (spell.sectors.Overlaps(PageSectors(geometry.Locate(page).row.value())))
      site.unreadable.push_back(PageSectors(page.value()));
  }
}

Task<> Press(Operator& owner) {
  Dice& dice = owner.stage().dice;
  if (dice.OneIn(2)) co_await owner.Drain();
  if (dice.OneIn(2)) co_await Work(owner);
  if (dice.OneIn(2)) co_await owner.Drain();
}

Task<> Suffer(Scene& scene, Event work, Operator& owner) {
  Dice& dice = scene.dice;
  co_await Prepare(scene, owner, work);
  if (!owner.stage().boot.on()) co_return;
  Spell spell{.work = work,
              .extent = dice.Pick({Event::kSectorErrors, Event::kRangeErrors,
                                   Event::kDeviceErrors}),
              .duration = DrawDuration(dice)};
  PickVictims(scene, owner, spell);
  co_await Begin(scene, owner, spell);
  const absl::Time end = scene.loop.Now() + spell.duration;
  owner.set_troubled(spell.on_journal || spell.beyond_parity);
  RiskCut(owner);

  io::TaskGroup tasks(scene.loop);
  tasks.Spawn(Launch(owner, work));
  if (dice.OneIn(3)) tasks.Spawn(owner.client().ReadAll());
  const bool may_cost_rows = (spell.on_journal || spell.beyond_parity) &&
                             spell.duration > kLasting &&
                             spell.extent != Event::kDeviceErrors;
  const bool impatient = may_cost_rows && !spell.on_journal && dice.OneIn(3);
  if (impatient) WriteOff(scene.site, spell);
  scene.report.Count(Event::kLastingErrors, impatient);
  if (!may_cost_rows || impatient) tasks.Spawn(Press(owner));
  if (dice.OneIn(5)) {
    // The errors outlast this boot.
    co_await owner.Pause(std::min(spell.duration, absl::Seconds(1)));
    if (tasks.size() > 0) owner.stage().boot.Cut();
    (co_await tasks.Join()).IgnoreError();
    Count(scene.report, spell);
    co_return;
  }
  co_await Wait(owner, end - scene.loop.Now());
  scene.report.Trace("  the read errors have passed");
  for (Drive* drive : spell.victims) drive->disk.faults().unreadable.clear();
  (co_await tasks.Join()).IgnoreError();
  Count(scene.report, spell);
  if (!impatient && dice.OneIn(2)) co_await RestoreIfRunning(owner);
}

Task<> RestoreAndWork(Operator& owner) {
  co_await Restore(owner);
  co_await TuneAndWork(owner);
}

}  // namespace

Task<> PassingReadErrors(Scene& scene) {
  std::vector<Event> works;
  const bool journal = scene.site.roster.trusted_journals() > 0;
  if (journal) works = {Event::kErrorsInDrain, Event::kErrorsInReplay};
  if (!scene.site.shape.plain()) {
    works.insert(works.end(), {Event::kErrorsInRebuild, Event::kErrorsInResync,
                               Event::kErrorsInScrub});
  }
  if (works.empty()) co_return;
  const Event work = scene.dice.Pick(works);
  if (work == Event::kErrorsInReplay) co_await scene.Run(FillLog, End::kCut);
  if (work == Event::kErrorsInResync) {
    // Losing its journal is what makes a journalled array resync.
    co_await scene.Run(RestoreAndWork, journal ? End::kStop : End::kCut);
    // One that came back in that boot has not been stopped, and is needed.
    for (Drive* drive : scene.Trusted(Use::kJournal)) {
      if (journal) scene.site.roster.Lose(*drive);
    }
  }
  co_await scene.Run(std::bind_front(Suffer, std::ref(scene), work),
                     End::kEither);
}

}  // namespace nbdraid::crashtest
