#include "tools/crashtest/scenarios/doubles.h"

#include <algorithm>
#include <functional>
#include <span>
#include <vector>

#include "io/sync.h"
#include "tools/crashtest/array/incidents.h"
#include "tools/crashtest/scenarios/restore.h"

namespace nbdraid::crashtest {
namespace {

using io::Task;
using End = ScenarioRunner::End;

// After a crash, a younger copy cannot be told from a disk that lost its cache.
constexpr absl::Duration kTellableAge = absl::Seconds(15);

struct Twins {
  Drive* original = nullptr;
  Drive* copy = nullptr;
};

Drive& PickDevice(ScenarioRunner& runner) {
  std::vector<Drive*> drives = runner.Trusted(DriveRole::kJournal);
  if (!runner.machine.config.plain() &&
      (drives.empty() || !runner.random.OneIn(3)))
    drives = runner.Trusted(DriveRole::kMember);
  return *runner.random.Pick(drives);
}

Task<> WriteAPage(Operator& owner) {
  const RunContext& context = owner.context();
  return owner.client().WriteAt(
      PageSectors(
          context.random.Below(context.machine.config.geometry.array_pages())),
      io::Durability::kDurable);
}

Task<> WorkAndWrite(Operator& owner) {
  co_await TuneAndWork(owner);
  co_await WriteAPage(owner);
}

Task<> CopyAndGoOn(ScenarioRunner& runner, Twins& twins, bool age,
                   Operator& owner) {
  io::RandomSource& random = runner.random;
  co_await Restore(owner);
  co_await Tune(owner);
  io::TaskGroup load(runner.loop);
  load.Spawn(Work(owner));
  if (co_await owner.Pause(absl::Milliseconds(200))) {
    twins.original = &PickDevice(runner);
    twins.copy = &runner.machine.drive_table.NewCopy(*twins.original);
    runner.report.Trace("  taken: %s", twins.copy->disk.info().name);
  }
  (co_await load.Join()).IgnoreError();
  co_await WorkAndWrite(owner);
  const absl::Time end = runner.loop.Now() + kTellableAge;
  const bool busy = random.OneIn(2);
  while (age && runner.loop.Now() < end &&
         co_await Wait(owner, absl::Seconds(2))) {
    if (busy) co_await WriteAPage(owner);
  }
}

Task<> ReAddCopy(ScenarioRunner& runner, Twins& twins, Operator& owner) {
  co_await CopyAndGoOn(runner, twins, /*age=*/true, owner);
  if (!owner.context().server_run.on() ||
      twins.original->role != DriveRole::kMember)
    co_return;
  const int number = NumberOf(owner, *twins.original).value_or(-1);
  runner.machine.drive_table.Lose(*twins.original);
  if (!co_await owner.Do("fail", owner.array().Fail(number)) ||
      !co_await owner.Do("remove", owner.array().Remove(number))) {
    co_return;
  }
  // It may be refused, or rebuilt.
  (co_await owner.array().ReAdd(Plug(owner, *twins.copy))).IgnoreError();
  runner.report.Count(Event::kCopyReAdded);
  co_await owner.WaitForSync();
}

Task<> ReadAndCheck(Operator& owner) {
  co_await ReadStrictly(owner);
  co_await owner.CheckParity();
  co_await ReadStrictly(owner);
}

Task<> AddAlias(ScenarioRunner& runner, Operator& owner) {
  io::RandomSource& random = runner.random;
  co_await Tune(owner);
  io::TaskGroup load(runner.loop);
  load.Spawn(Work(owner));
  if (co_await owner.Pause(absl::Milliseconds(50))) {
    const raid::DevicePtr alias =
        owner.context().server_run.AttachAlias(PickDevice(runner).disk);
    absl::Status status;
    if (random.OneIn(2)) {
      status = co_await owner.array().Add(alias);
    } else if (random.OneIn(2)) {
      status = co_await owner.array().ReAdd(alias);
    } else {
      status = co_await owner.stack().AddJournal(alias);
    }
    if (status.ok()) {
      runner.report.Fail("%s was added, though it is in use",
                         alias->info().name);
    }
    runner.report.Count(Event::kAliasAdded);
  }
  (co_await load.Join()).IgnoreError();
}

Task<> RunOnHalf(ScenarioRunner& half, std::span<Drive* const> others) {
  for (const Drive* other : others)
    half.machine.drive_table.Lose(half.Named(*other));
  for (uint64_t runs = half.random.Between(1, 3); runs > 0; --runs)
    co_await half.Run(WorkAndWrite, End::kEither);
}

Task<> Object(Operator& owner) {
  owner.context().report.Fail(
      "halves that were written apart start without --force");
  co_return;
}

}  // namespace

Task<> OldCopy(ScenarioRunner& runner) {
  io::RandomSource& random = runner.random;
  if (runner.machine.config.plain() &&
      runner.machine.drive_table.trusted_journals() == 0)
    co_return;
  Twins twins;
  if (random.OneIn(runner.machine.config.bitmap ? 2 : 8)) {
    co_await runner.Run(
        std::bind_front(ReAddCopy, std::ref(runner), std::ref(twins)),
        End::kEither);
    co_return;
  }
  const bool crash = random.OneIn(2);
  co_await runner.Run(
      std::bind_front(CopyAndGoOn, std::ref(runner), std::ref(twins), crash),
      crash ? End::kCut : End::kStop);
  if (runner.report.failure()) co_return;

  ScenarioRunner mistake = runner;
  mistake.Named(*twins.copy).away = false;
  mistake.machine.drive_table.Lose(mistake.Named(*twins.original));
  mistake.mode = {};
  runner.report.Count(Event::kCopyInPlace);
  co_await mistake.Run(ReadAndCheck, End::kCut);

  twins.copy->away = false;
  runner.report.Count(Event::kCopyBeside);
  co_await runner.Try(WorkAndWrite, End::kEither);
  twins.copy->away = true;
}

Task<> Alias(ScenarioRunner& runner) {
  Drive& drive = PickDevice(runner);
  drive.aliased = true;
  runner.report.Count(Event::kAliasAssembled);
  co_await runner.Try(WorkAndWrite, End::kStop);
  drive.aliased = false;
  co_await runner.Run(std::bind_front(AddAlias, std::ref(runner)),
                      End::kEither);
}

Task<> Halves(ScenarioRunner& runner) {
  co_await runner.Run(Restore, End::kStop);
  if (runner.report.failure()) co_return;
  std::erase_if(runner.machine.drive_table.drives(),
                [](const Drive& drive) { return !drive.trusted(); });
  std::vector<Drive*> members = runner.Trusted(DriveRole::kMember);
  runner.random.Shuffle(members);
  const auto ours = std::span(members).first(members.size() / 2);
  const auto theirs = std::span(members).last(members.size() / 2);

  ScenarioRunner other = runner;
  for (Drive* journal : other.Trusted(DriveRole::kJournal))
    other.machine.drive_table.Lose(*journal);
  co_await RunOnHalf(runner, theirs);
  co_await RunOnHalf(other, ours);

  for (Drive* drive : theirs) {
    drive->disk = other.Named(*drive).disk;
    drive->away = false;
  }
  // Whichever half the array might choose is the wrong one.
  std::vector<Drive*> trusted = runner.Trusted(DriveRole::kJournal);
  trusted.insert(trusted.end(), ours.begin(), ours.end());
  for (Drive* drive : trusted) drive->state = DriveState::kJoining;
  runner.report.Count(Event::kHalves);
  co_await runner.Try(Object, End::kCut);
  for (Drive* drive : trusted) drive->state = DriveState::kTrusted;
  for (Drive* drive : theirs) drive->away = true;

  // Force takes the half that ran last.
  for (const Drive* drive : trusted) {
    other.Named(*drive).disk = drive->disk;
    other.Named(*drive).away = false;
  }
  other.mode.may_need_force = true;
  co_await CheckRecoverable(other);

  // The half that was left out must not win when the new members are missing.
  for (Drive* member : other.Trusted(DriveRole::kMember)) {
    if (std::ranges::none_of(theirs, [&](const Drive* one) {
          return &other.Named(*one) == member;
        })) {
      other.machine.drive_table.Lose(*member);
    }
  }
  co_await other.Try(ReadStrictly, End::kCut);
}

}  // namespace nbdraid::crashtest
