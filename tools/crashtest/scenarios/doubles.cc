#include "tools/crashtest/scenarios/doubles.h"

#include <algorithm>
#include <functional>
#include <span>
#include <vector>

#include "io/sync.h"
#include "tools/crashtest/scenarios/restore.h"
#include "tools/crashtest/stories.h"

namespace nbdraid::crashtest {
namespace {

using io::Task;
using End = Scene::End;

// After a crash, a younger copy cannot be told from a disk that lost its cache.
constexpr absl::Duration kTellableAge = absl::Seconds(15);

struct Twins {
  Drive* original = nullptr;
  Drive* copy = nullptr;
};

Drive& PickDevice(Scene& scene) {
  std::vector<Drive*> drives = scene.Trusted(Use::kJournal);
  if (!scene.site.shape.plain() && (drives.empty() || !scene.dice.OneIn(3)))
    drives = scene.Trusted(Use::kMember);
  return *scene.dice.Pick(drives);
}

Task<> WriteAPage(Operator& owner) {
  const Stage& stage = owner.stage();
  return owner.client().WriteAt(
      PageSectors(stage.dice.Below(stage.site.shape.geometry.array_pages())),
      io::Durability::kDurable);
}

Task<> WorkAndWrite(Operator& owner) {
  co_await TuneAndWork(owner);
  co_await WriteAPage(owner);
}

Task<> CopyAndGoOn(Scene& scene, Twins& twins, bool age, Operator& owner) {
  Dice& dice = scene.dice;
  co_await Restore(owner);
  co_await Tune(owner);
  io::TaskGroup load(scene.loop);
  load.Spawn(Work(owner));
  if (co_await owner.Pause(absl::Milliseconds(200))) {
    twins.original = &PickDevice(scene);
    twins.copy = &scene.site.roster.NewCopy(*twins.original);
    scene.report.Trace("  taken: %s", twins.copy->disk.info().name);
  }
  (co_await load.Join()).IgnoreError();
  co_await WorkAndWrite(owner);
  const absl::Time end = scene.loop.Now() + kTellableAge;
  const bool busy = dice.OneIn(2);
  while (age && scene.loop.Now() < end &&
         co_await Wait(owner, absl::Seconds(2))) {
    if (busy) co_await WriteAPage(owner);
  }
}

Task<> ReAddCopy(Scene& scene, Twins& twins, Operator& owner) {
  co_await CopyAndGoOn(scene, twins, /*age=*/true, owner);
  if (!owner.stage().boot.on() || twins.original->use != Use::kMember)
    co_return;
  const int number = NumberOf(owner, *twins.original).value_or(-1);
  scene.site.roster.Lose(*twins.original);
  if (!co_await owner.Do("fail", owner.array().Fail(number)) ||
      !co_await owner.Do("remove", owner.array().Remove(number))) {
    co_return;
  }
  // It may be refused, or rebuilt.
  (co_await owner.array().ReAdd(Plug(owner, *twins.copy))).IgnoreError();
  scene.report.Count(Event::kCopyReAdded);
  co_await owner.WaitForSync();
}

Task<> ReadAndCheck(Operator& owner) {
  co_await ReadStrictly(owner);
  co_await owner.CheckParity();
  co_await ReadStrictly(owner);
}

Task<> AddAlias(Scene& scene, Operator& owner) {
  Dice& dice = scene.dice;
  co_await Tune(owner);
  io::TaskGroup load(scene.loop);
  load.Spawn(Work(owner));
  if (co_await owner.Pause(absl::Milliseconds(50))) {
    const raid::DevicePtr alias =
        owner.stage().boot.AttachAlias(PickDevice(scene).disk);
    absl::Status status;
    if (dice.OneIn(2)) {
      status = co_await owner.array().Add(alias);
    } else if (dice.OneIn(2)) {
      status = co_await owner.array().ReAdd(alias);
    } else {
      status = co_await owner.stack().AddJournal(alias);
    }
    if (status.ok()) {
      scene.report.Fail("%s was added, though it is in use",
                        alias->info().name);
    }
    scene.report.Count(Event::kAliasAdded);
  }
  (co_await load.Join()).IgnoreError();
}

Task<> RunOnHalf(Scene& half, std::span<Drive* const> others) {
  for (const Drive* other : others) half.site.roster.Lose(half.Named(*other));
  for (uint64_t runs = half.dice.Between(1, 3); runs > 0; --runs)
    co_await half.Run(WorkAndWrite, End::kEither);
}

Task<> Object(Operator& owner) {
  owner.stage().report.Fail(
      "halves that were written apart start without --force");
  co_return;
}

}  // namespace

Task<> OldCopy(Scene& scene) {
  Dice& dice = scene.dice;
  if (scene.site.shape.plain() && scene.site.roster.trusted_journals() == 0)
    co_return;
  Twins twins;
  if (dice.OneIn(scene.site.shape.bitmap ? 2 : 8)) {
    co_await scene.Run(
        std::bind_front(ReAddCopy, std::ref(scene), std::ref(twins)),
        End::kEither);
    co_return;
  }
  const bool crash = dice.OneIn(2);
  co_await scene.Run(
      std::bind_front(CopyAndGoOn, std::ref(scene), std::ref(twins), crash),
      crash ? End::kCut : End::kStop);
  if (scene.report.failure()) co_return;

  Scene mistake = scene;
  mistake.Named(*twins.copy).away = false;
  mistake.site.roster.Lose(mistake.Named(*twins.original));
  mistake.mode = {};
  scene.report.Count(Event::kCopyInPlace);
  co_await mistake.Run(ReadAndCheck, End::kCut);

  twins.copy->away = false;
  scene.report.Count(Event::kCopyBeside);
  co_await scene.Try(WorkAndWrite, End::kEither);
  twins.copy->away = true;
}

Task<> Alias(Scene& scene) {
  Drive& drive = PickDevice(scene);
  drive.aliased = true;
  scene.report.Count(Event::kAliasAssembled);
  co_await scene.Try(WorkAndWrite, End::kStop);
  drive.aliased = false;
  co_await scene.Run(std::bind_front(AddAlias, std::ref(scene)), End::kEither);
}

Task<> Halves(Scene& scene) {
  co_await scene.Run(Restore, End::kStop);
  if (scene.report.failure()) co_return;
  std::erase_if(scene.site.roster.drives(),
                [](const Drive& drive) { return !drive.trusted(); });
  std::vector<Drive*> members = scene.Trusted(Use::kMember);
  scene.dice.Shuffle(members);
  const auto ours = std::span(members).first(members.size() / 2);
  const auto theirs = std::span(members).last(members.size() / 2);

  Scene other = scene;
  for (Drive* journal : other.Trusted(Use::kJournal))
    other.site.roster.Lose(*journal);
  co_await RunOnHalf(scene, theirs);
  co_await RunOnHalf(other, ours);

  for (Drive* drive : theirs) {
    drive->disk = other.Named(*drive).disk;
    drive->away = false;
  }
  // Whichever half the array might choose is the wrong one.
  std::vector<Drive*> trusted = scene.Trusted(Use::kJournal);
  trusted.insert(trusted.end(), ours.begin(), ours.end());
  for (Drive* drive : trusted) drive->standing = Standing::kJoining;
  scene.report.Count(Event::kHalves);
  co_await scene.Try(Object, End::kCut);
  for (Drive* drive : trusted) drive->standing = Standing::kTrusted;
  for (Drive* drive : theirs) drive->away = true;

  // Force takes the half that ran last.
  for (const Drive* drive : trusted) {
    other.Named(*drive).disk = drive->disk;
    other.Named(*drive).away = false;
  }
  other.mode.may_need_force = true;
  co_await CheckRecoverable(other);

  // The half that was left out must not win when the new members are missing.
  for (Drive* member : other.Trusted(Use::kMember)) {
    if (std::ranges::none_of(theirs, [&](const Drive* one) {
          return &other.Named(*one) == member;
        })) {
      other.site.roster.Lose(*member);
    }
  }
  co_await other.Try(ReadStrictly, End::kCut);
}

}  // namespace nbdraid::crashtest
