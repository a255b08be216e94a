#include "tools/crashtest/scenarios/dropouts.h"

#include <algorithm>
#include <functional>
#include <optional>
#include <vector>

#include "io/sync.h"
#include "tools/crashtest/array/incidents.h"
#include "tools/crashtest/scenarios/restore.h"

namespace nbdraid::crashtest {
namespace {

using io::Task;
using End = ScenarioRunner::End;
using Drives = std::vector<Drive*>;

constexpr absl::Duration kAMoment = absl::Milliseconds(50);
// Longer than any request takes, even one that times out.
constexpr absl::Duration kQuiet = absl::Seconds(40);

// Some of the members that the array is using in full.
Drives PickMembers(ScenarioRunner& runner, size_t count) {
  Drives members = runner.Trusted(DriveRole::kMember);
  std::erase_if(members, [](Drive* one) { return one->disk.faults().dead; });
  runner.random.Shuffle(members);
  members.resize(std::min(count, members.size()));
  return members;
}

void Drop(ScenarioRunner& runner, const Drives& drives, bool time_out) {
  for (Drive* drive : drives) {
    runner.report.Trace("  %s: %s", time_out ? "hangs" : "drops out",
                        drive->disk.info().name);
    drive->disk.faults().dead = true;
    drive->disk.faults().lands_late = time_out;
  }
}

void Revive(ScenarioRunner& runner, Drive& drive) {
  runner.report.Trace("  is back: %s", drive.disk.info().name);
  runner.report.Count(Event::kLateWrite,
                      drive.disk.LandLateWrites(runner.random));
  drive.disk.faults().dead = drive.disk.faults().lands_late = false;
}

// A spare may have taken its place, so it may be refused.
Task<> ReAdd(ScenarioRunner& runner, Operator& owner, Drive& drive) {
  if (!owner.context().server_run.on()) co_return;
  const absl::Status status = co_await owner.array().ReAdd(Plug(owner, drive));
  runner.report.Trace("  owner: re-add %s %s", drive.disk.info().name,
                      status.ToString());
  runner.report.Count(Event::kMemberReturned, status.ok());
}

Task<> TakeBack(ScenarioRunner& runner, Operator& owner, Drive& drive) {
  if (!owner.context().server_run.on() || !owner.Observe()) co_return;
  if (!drive.disk.faults().fired) co_return Revive(runner, drive);
  if (!co_await owner.Do("remove", owner.array().Remove(
                                       NumberOf(owner, drive).value_or(-1))) ||
      !co_await Wait(owner, kQuiet)) {
    co_return;
  }
  Revive(runner, drive);
  if (runner.random.OneIn(2)) drive.disk.CutPower(runner.random);
  drive.disk.faults().fired = false;
  co_await ReAdd(runner, owner, drive);
}

Task<> LoseFew(ScenarioRunner& runner, Operator& owner) {
  io::RandomSource& random = runner.random;
  co_await Restore(owner);
  co_await Tune(owner);
  io::TaskGroup load(runner.loop);
  load.Spawn(Work(owner));
  co_await owner.Pause(kAMoment);
  const Drives members = PickMembers(
      runner,
      random.Between(1, runner.machine.config.geometry.parity_members()));
  Drop(runner, members, random.OneIn(2));
  RiskCut(owner);
  (co_await load.Join()).IgnoreError();
  co_await Work(owner);
  co_await Wait(owner, kQuiet + absl::Seconds(random.Skewed(300)));
  load.Spawn(Work(owner));
  for (Drive* member : members) co_await TakeBack(runner, owner, *member);
  (co_await load.Join()).IgnoreError();
}

// `together` gets the members that have missed nothing.
Task<> LoseMany(ScenarioRunner& runner, Drives& together, Operator& owner) {
  io::RandomSource& random = runner.random;
  co_await owner.WaitForSync();
  co_await Tune(owner);
  owner.set_troubled(true);
  io::TaskGroup load(runner.loop);
  load.Spawn(Work(owner));
  const bool time_out = random.OneIn(3);
  const bool in_turn = owner.drive_table().redundancy() > 0 && random.OneIn(3);
  if (in_turn) {
    Drop(runner, PickMembers(runner, 1), time_out);
    co_await owner.Pause(absl::Seconds(1));
    load.Spawn(Work(owner));
  }
  if (co_await owner.Pause(kAMoment) && owner.Observe()) {
    together = PickMembers(runner,
                           owner.drive_table().redundancy() + random.Skewed(3));
    Drop(runner, together, time_out);
    if (random.OneIn(4))
      Drop(runner, runner.Trusted(DriveRole::kJournal), time_out);
  }
  RiskCut(owner);
  (co_await load.Join()).IgnoreError();
  co_await Work(owner);
  const bool failed = owner.array().Status().failed;
  runner.report.Count(Event::kReturnedTogether, failed);
  runner.report.Count(Event::kReturnedInTurn, failed && in_turn);
  // A superblock that lands late can tell one of them that another is out, and
  // a spare can let the array go on without them.
  const bool spares = !owner.drive_table()
                           .Select(DriveRole::kMember, DriveState::kJoining)
                           .empty();
  if (time_out || (spares && !failed)) together.clear();
}

Task<> HoardAndFlush(Operator& owner) {
  co_await DelayWriteBack(owner);
  if (owner.context().machine.config.geometry.array_bytes() <= io::kMiB &&
      owner.context().random.OneIn(2)) {
    co_await owner.client().WriteAll();
  }
  co_await Work(owner);
}

Task<> LoseJournal(ScenarioRunner& runner, bool at_once, Operator& owner) {
  io::RandomSource& random = runner.random;
  io::TaskGroup load(runner.loop);
  if (!at_once) {
    co_await (random.OneIn(4) ? Tune(owner) : HoardAndFlush(owner));
    load.Spawn(Work(owner));
    co_await owner.Pause(kAMoment);
  }
  owner.set_troubled(true);
  const Drives journals = runner.Trusted(DriveRole::kJournal);
  Drop(runner, journals, random.OneIn(3));
  RiskCut(owner);
  load.Spawn(Work(owner));
  co_await owner.Pause(absl::Minutes(3));
  const bool noticed = owner.drive_table().had_faults();
  runner.report.Count(Event::kJournalReturned, noticed);
  runner.report.Count(Event::kOnlyCopyReturned,
                      !owner.array().Status().journal.lost.empty());
  // Otherwise it is back for the next run, and may have lost its cache.
  const bool in_this_run = random.OneIn(2);
  for (Drive* journal : in_this_run ? journals : Drives())
    Revive(runner, *journal);
  (co_await load.Join()).IgnoreError();
  if (in_this_run && random.OneIn(2)) co_await RestoreIfRunning(owner);
}

Task<> WorkAndReAdd(ScenarioRunner& runner, Drive& late, Operator& owner) {
  if (runner.random.OneIn(2)) co_await TuneAndWork(owner);
  co_await owner.Pause(absl::Minutes(3));
  RiskCut(owner);
  co_await ReAdd(runner, owner, late);
  co_await Work(owner);
}

Task<> Object(Operator& owner) {
  owner.context().report.Fail("it starts without devices that it needs");
  co_return;
}

}  // namespace

Task<> MemberReturns(ScenarioRunner& runner) {
  co_await runner.Run(std::bind_front(LoseFew, std::ref(runner)), End::kEither);
}

Task<> MembersReturn(ScenarioRunner& runner) {
  Drives together;
  co_await runner.Run(
      std::bind_front(LoseMany, std::ref(runner), std::ref(together)),
      End::kEither);
  for (Drive* member : together) member->state = DriveState::kTrusted;
  runner.mode.may_need_force = true;
}

Task<> JournalReturns(ScenarioRunner& runner) {
  if (runner.machine.drive_table.trusted_journals() == 0) co_return;
  // Just after a crash, what the log holds is nowhere else.
  const bool after_crash = runner.random.OneIn(2);
  if (after_crash) co_await runner.Run(HoardAndFlush, End::kCut);
  co_await runner.Run(
      std::bind_front(LoseJournal, std::ref(runner), after_crash),
      End::kEither);
}

Task<> LateDevice(ScenarioRunner& runner) {
  co_await runner.Run(Restore, End::kStop);
  co_await runner.Run(TuneAndWork, End::kEither);
  if (runner.report.failure()) co_return;
  const Drives needed =
      runner.machine.drive_table.trusted_journals() > 0 &&
              runner.random.OneIn(2)
          ? runner.Trusted(DriveRole::kJournal)
          : PickMembers(runner, runner.machine.drive_table.redundancy() + 1);
  for (Drive* drive : needed) drive->away = true;
  co_await runner.Try(Object, End::kCut);
  for (Drive* drive : needed) drive->away = false;
  runner.report.Count(Event::kLateAtAssembly);
  if (!runner.machine.drive_table.in_sync()) co_return;

  Drive& late = *PickMembers(runner, 1).front();
  runner.machine.drive_table.Lose(late);
  co_await runner.Run(
      std::bind_front(WorkAndReAdd, std::ref(runner), std::ref(late)),
      End::kEither);
}

}  // namespace nbdraid::crashtest
