#include "tools/crashtest/scenarios/dropouts.h"

#include <algorithm>
#include <functional>
#include <optional>
#include <vector>

#include "io/sync.h"
#include "tools/crashtest/scenarios/restore.h"
#include "tools/crashtest/stories.h"

namespace nbdraid::crashtest {
namespace {

using io::Task;
using End = Scene::End;
using Drives = std::vector<Drive*>;

constexpr absl::Duration kAMoment = absl::Milliseconds(50);
// Longer than any request takes, even one that times out.
constexpr absl::Duration kQuiet = absl::Seconds(40);

// Some of the members that the array is using in full.
Drives PickMembers(Scene& scene, size_t count) {
  Drives members = scene.Trusted(Use::kMember);
  std::erase_if(members, [](Drive* one) { return one->disk.faults().dead; });
  scene.dice.Shuffle(members);
  members.resize(std::min(count, members.size()));
  return members;
}

void Drop(Scene& scene, const Drives& drives, bool time_out) {
  for (Drive* drive : drives) {
    scene.report.Trace("  %s: %s", time_out ? "hangs" : "drops out",
                       drive->disk.info().name);
    drive->disk.faults().dead = true;
    drive->disk.faults().lands_late = time_out;
  }
}

void Revive(Scene& scene, Drive& drive) {
  scene.report.Trace("  is back: %s", drive.disk.info().name);
  scene.report.Count(Event::kLateWrite, drive.disk.LandLateWrites(scene.dice));
  drive.disk.faults().dead = drive.disk.faults().lands_late = false;
}

// A spare may have taken its place, so it may be refused.
Task<> ReAdd(Scene& scene, Operator& owner, Drive& drive) {
  if (!owner.stage().boot.on()) co_return;
  const absl::Status status = co_await owner.array().ReAdd(Plug(owner, drive));
  scene.report.Trace("  owner: re-add %s %s", drive.disk.info().name,
                     status.ToString());
  scene.report.Count(Event::kMemberReturned, status.ok());
}

Task<> TakeBack(Scene& scene, Operator& owner, Drive& drive) {
  if (!owner.stage().boot.on() || !owner.Observe()) co_return;
  if (!drive.disk.faults().fired) co_return Revive(scene, drive);
  if (!co_await owner.Do("remove", owner.array().Remove(
                                       NumberOf(owner, drive).value_or(-1))) ||
      !co_await Wait(owner, kQuiet)) {
    co_return;
  }
  Revive(scene, drive);
  if (scene.dice.OneIn(2)) drive.disk.CutPower(scene.dice);
  drive.disk.faults().fired = false;
  co_await ReAdd(scene, owner, drive);
}

Task<> LoseFew(Scene& scene, Operator& owner) {
  Dice& dice = scene.dice;
  co_await Restore(owner);
  co_await Tune(owner);
  io::TaskGroup load(scene.loop);
  load.Spawn(Work(owner));
  co_await owner.Pause(kAMoment);
  const Drives members = PickMembers(
      scene, dice.Between(1, scene.site.shape.geometry.parity_members()));
  Drop(scene, members, dice.OneIn(2));
  RiskCut(owner);
  (co_await load.Join()).IgnoreError();
  co_await Work(owner);
  co_await Wait(owner, kQuiet + absl::Seconds(dice.Skewed(300)));
  load.Spawn(Work(owner));
  for (Drive* member : members) co_await TakeBack(scene, owner, *member);
  (co_await load.Join()).IgnoreError();
}

// `together` gets the members that have missed nothing.
Task<> LoseMany(Scene& scene, Drives& together, Operator& owner) {
  Dice& dice = scene.dice;
  co_await owner.WaitForSync();
  co_await Tune(owner);
  owner.set_troubled(true);
  io::TaskGroup load(scene.loop);
  load.Spawn(Work(owner));
  const bool time_out = dice.OneIn(3);
  const bool in_turn = owner.roster().redundancy() > 0 && dice.OneIn(3);
  if (in_turn) {
    Drop(scene, PickMembers(scene, 1), time_out);
    co_await owner.Pause(absl::Seconds(1));
    load.Spawn(Work(owner));
  }
  if (co_await owner.Pause(kAMoment) && owner.Observe()) {
    together = PickMembers(scene, owner.roster().redundancy() + dice.Skewed(3));
    Drop(scene, together, time_out);
    if (dice.OneIn(4)) Drop(scene, scene.Trusted(Use::kJournal), time_out);
  }
  RiskCut(owner);
  (co_await load.Join()).IgnoreError();
  co_await Work(owner);
  const bool failed = owner.array().Status().failed;
  scene.report.Count(Event::kReturnedTogether, failed);
  scene.report.Count(Event::kReturnedInTurn, failed && in_turn);
  // A superblock that lands late can tell one of them that another is out, and
  // a spare can let the array go on without them.
  const bool spares =
      !owner.roster().Select(Use::kMember, Standing::kJoining).empty();
  if (time_out || (spares && !failed)) together.clear();
}

Task<> HoardAndFlush(Operator& owner) {
  co_await Hoard(owner);
  if (owner.stage().site.shape.geometry.array_bytes() <= io::kMiB &&
      owner.stage().dice.OneIn(2)) {
    co_await owner.client().WriteAll();
  }
  co_await Work(owner);
}

Task<> LoseJournal(Scene& scene, bool at_once, Operator& owner) {
  Dice& dice = scene.dice;
  io::TaskGroup load(scene.loop);
  if (!at_once) {
    co_await (dice.OneIn(4) ? Tune(owner) : HoardAndFlush(owner));
    load.Spawn(Work(owner));
    co_await owner.Pause(kAMoment);
  }
  owner.set_troubled(true);
  const Drives journals = scene.Trusted(Use::kJournal);
  Drop(scene, journals, dice.OneIn(3));
  RiskCut(owner);
  load.Spawn(Work(owner));
  co_await owner.Pause(absl::Minutes(3));
  const bool noticed = owner.roster().had_faults();
  scene.report.Count(Event::kJournalReturned, noticed);
  scene.report.Count(Event::kOnlyCopyReturned,
                     !owner.array().Status().journal.lost.empty());
  // Otherwise it is back for the next boot, and may have lost its cache.
  const bool in_this_boot = dice.OneIn(2);
  for (Drive* journal : in_this_boot ? journals : Drives())
    Revive(scene, *journal);
  (co_await load.Join()).IgnoreError();
  if (in_this_boot && dice.OneIn(2)) co_await RestoreIfRunning(owner);
}

Task<> WorkAndReAdd(Scene& scene, Drive& late, Operator& owner) {
  if (scene.dice.OneIn(2)) co_await TuneAndWork(owner);
  co_await owner.Pause(absl::Minutes(3));
  RiskCut(owner);
  co_await ReAdd(scene, owner, late);
  co_await Work(owner);
}

Task<> Object(Operator& owner) {
  owner.stage().report.Fail("it starts without devices that it needs");
  co_return;
}

}  // namespace

Task<> MemberReturns(Scene& scene) {
  co_await scene.Run(std::bind_front(LoseFew, std::ref(scene)), End::kEither);
}

Task<> MembersReturn(Scene& scene) {
  Drives together;
  co_await scene.Run(
      std::bind_front(LoseMany, std::ref(scene), std::ref(together)),
      End::kEither);
  for (Drive* member : together) member->standing = Standing::kTrusted;
  scene.mode.may_need_force = true;
}

Task<> JournalReturns(Scene& scene) {
  if (scene.site.roster.trusted_journals() == 0) co_return;
  // Just after a crash, what the log holds is nowhere else.
  const bool after_crash = scene.dice.OneIn(2);
  if (after_crash) co_await scene.Run(HoardAndFlush, End::kCut);
  co_await scene.Run(std::bind_front(LoseJournal, std::ref(scene), after_crash),
                     End::kEither);
}

Task<> LateDevice(Scene& scene) {
  co_await scene.Run(Restore, End::kStop);
  co_await scene.Run(TuneAndWork, End::kEither);
  if (scene.report.failure()) co_return;
  const Drives needed =
      scene.site.roster.trusted_journals() > 0 && scene.dice.OneIn(2)
          ? scene.Trusted(Use::kJournal)
          : PickMembers(scene, scene.site.roster.redundancy() + 1);
  for (Drive* drive : needed) drive->away = true;
  co_await scene.Try(Object, End::kCut);
  for (Drive* drive : needed) drive->away = false;
  scene.report.Count(Event::kLateAtAssembly);
  if (!scene.site.roster.in_sync()) co_return;

  Drive& late = *PickMembers(scene, 1).front();
  scene.site.roster.Lose(late);
  co_await scene.Run(
      std::bind_front(WorkAndReAdd, std::ref(scene), std::ref(late)),
      End::kEither);
}

}  // namespace nbdraid::crashtest
