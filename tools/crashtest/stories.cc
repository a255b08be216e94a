#include "tools/crashtest/stories.h"

#include <algorithm>
#include <array>
#include <optional>
#include <vector>

#include "absl/time/time.h"
#include "cache/settings.h"
#include "raid/superblock.h"

namespace nbdraid::crashtest {
namespace {

using io::Task;
using raid::SyncAction;

constexpr absl::Duration kAWhile = absl::Milliseconds(200);

void Break(Operator& owner, Drive& drive) {
  Faults& faults = drive.disk.faults();
  *owner.stage().dice.Pick(
      {&faults.dead, &faults.fail_next_write, &faults.fail_next_flush}) = true;
  owner.stage().report.Trace("  fault: %s", drive.disk.info().name);
}

// The page of a member's disk that holds a row. Nothing after a cut.
Task<std::optional<uint64_t>> PageOf(Operator& owner, Drive& drive,
                                     raid::Row row) {
  const raid::DevicePtr device = owner.stage().boot.Attach(drive.disk);
  const absl::StatusOr<raid::Superblock> superblock =
      co_await raid::ReadSuperblock(*device);
  if (!superblock.ok() || !owner.stage().boot.on()) co_return std::nullopt;
  co_return superblock->data_offset / raid::kSectorsPerPage + row.value();
}

raid::Row PickRow(Operator& owner) {
  return raid::Row(
      owner.stage().dice.Below(owner.stage().site.shape.geometry.rows));
}

bool Always(Operator& /*owner*/) { return true; }

bool IsIdle(Operator& owner) {
  return owner.roster().in_sync() &&
         owner.array().Status().sync.action == SyncAction::kIdle;
}

bool CanLoseMember(Operator& owner) {
  return owner.roster().redundancy() > 0 && owner.roster().in_sync() &&
         !owner.stage().site.needs_repair;
}

bool IsWholeAndIdle(Operator& owner) {
  return owner.roster().redundancy() > 0 && owner.roster().missing() == 0 &&
         IsIdle(owner);
}

bool IsSound(Operator& owner) {
  return IsWholeAndIdle(owner) && CanLoseMember(owner);
}

bool HasSpare(Operator& owner) {
  return !owner.roster().Select(Use::kMember, Standing::kJoining).empty();
}

bool NeedsMember(Operator& owner) {
  return !owner.stage().site.shape.plain() &&
         owner.array().Status().degraded > 0 && !HasSpare(owner);
}

bool HasJournal(Operator& owner) {
  return owner.roster().trusted_journals() > 0;
}

Task<> ChangeSettings(Operator& owner) {
  Dice& dice = owner.stage().dice;
  for (uint64_t left = dice.Between(1, 3); left > 0; --left) {
    co_await owner.Configure(DrawSettings(dice, HasJournal(owner)));
    if (dice.OneIn(4)) co_await owner.Drain();
    co_await owner.Pause(absl::Milliseconds(20));
  }
}

Task<> SwitchReadOnly(Operator& owner) {
  owner.ExpectErrors(absl::StatusCode::kPermissionDenied);
  co_await owner.Do("readonly", owner.array().SetReadOnly(true));
  co_await owner.Pause(absl::Milliseconds(5));
  co_await owner.Do("readwrite", owner.array().SetReadOnly(false));
}

Task<> BreakMember(Operator& owner) {
  Break(owner, PickTrusted(owner, Use::kMember));
  // What is answered before the others know of it must outlive a cut just then.
  const bool race = owner.stage().dice.OneIn(2);
  for (Drive& drive : owner.roster().drives())
    drive.disk.faults().slow_superblock = race;
  co_await owner.Pause(kAWhile);
  if (!race) co_return;
  co_await owner.stage().loop.Sleep(absl::Seconds(1));
  owner.stage().boot.Cut();
}

Task<> BreakTooMany(Operator& owner) {
  std::vector<Drive*> members =
      owner.roster().Select(Use::kMember, Standing::kTrusted);
  owner.stage().dice.Shuffle(members);
  members.resize(owner.roster().redundancy() + 1);
  for (Drive* drive : members) {
    owner.stage().report.Trace("  death: %s", drive->disk.info().name);
    drive->disk.faults().dead = true;
    if (!co_await owner.Pause(absl::Milliseconds(20))) co_return;
  }
}

Task<> FailAndReAdd(Operator& owner) {
  Drive& drive = PickTrusted(owner, Use::kMember);
  const int number = NumberOf(owner, drive).value_or(-1);
  drive.standing = Standing::kDoubted;
  if (!co_await owner.Do("fail", owner.array().Fail(number)) ||
      !co_await owner.Do("remove", owner.array().Remove(number)) ||
      !co_await owner.Pause(kAWhile)) {
    co_return;
  }
  if (co_await owner.Do("re-add", owner.array().ReAdd(Plug(owner, drive))))
    co_await owner.WaitForSync();
}

Task<> Replace(Operator& owner) {
  Drive& old = PickTrusted(owner, Use::kMember);
  Drive& spare = owner.roster().NewDrive(Use::kMember, owner.stage().dice);
  if (!co_await owner.Do("add", owner.array().Add(Plug(owner, spare))) ||
      !old.trusted()) {
    co_return;
  }
  old.standing = Standing::kLeaving;
  const int number = NumberOf(owner, old).value_or(-1);
  if (co_await owner.Do(
          "replace", owner.array().Replace(number, NumberOf(owner, spare)))) {
    co_await owner.WaitForSync();
  }
}

// Under load, since a check must not take a write in flight for a mismatch.
Task<> Check(Operator& owner) { return owner.CheckParity(); }

Task<> Repair(Operator& owner) {
  Site& site = owner.stage().site;
  if (!site.needs_repair) {
    const raid::Row row = PickRow(owner);
    const int slot = site.shape.geometry.RolesOf(row).p;
    const std::vector<Drive*> members =
        site.roster.Select(Use::kMember, Standing::kTrusted);
    Drive& drive = **std::ranges::find(members, slot, &Drive::slot);
    const std::optional<uint64_t> page = co_await PageOf(owner, drive, row);
    if (!page) co_return;
    site.needs_repair = true;
    owner.stage().report.Trace("  damage: parity of row %d", row.value());
    const Change damage = Change::Zeros(*page * io::kPageSize, io::kSectorSize,
                                        /*as_hole=*/false);
    drive.disk.EndWrite(drive.disk.BeginWrite(damage),
                        io::Durability::kDurable);
  }
  // Parity that was computed from the damage may still be on its way out.
  if (!co_await owner.Drain() ||
      !co_await owner.Do("repair",
                         owner.array().SetSyncAction(SyncAction::kRepair)) ||
      !co_await owner.WaitForSync()) {
    co_return;
  }
  site.needs_repair = false;
  co_await owner.CheckParity();
}

Task<> BadSector(Operator& owner) {
  Drive& drive = PickTrusted(owner, Use::kMember);
  drive.disk.faults().bad_page = co_await PageOf(owner, drive, PickRow(owner));
  owner.stage().report.Trace("  bad sector: %s", drive.disk.info().name);
  co_await owner.client().ReadAll();
  if (owner.stage().dice.OneIn(2)) co_await owner.CheckParity();
}

Task<> BadSectorInRebuild(Operator& owner) {
  Site& site = owner.stage().site;
  Drive& drive = PickTrusted(owner, Use::kMember);
  const raid::Row row = PickRow(owner);
  const std::optional<uint64_t> page = co_await PageOf(owner, drive, row);
  if (!page) co_return;
  const raid::StripeRoles roles = site.shape.geometry.RolesOf(row);
  for (int index = 0; index < site.shape.geometry.data_members(); ++index) {
    const raid::ArrayPage lost =
        site.shape.geometry.PageAt({row, roles.DataSlot(index)});
    site.unreadable.push_back(
        {lost.value() * raid::kSectorsPerPage, raid::kSectorsPerPage});
  }
  drive.disk.faults().bad_page = page;
  owner.stage().report.Trace("  bad sector: %s, row %d", drive.disk.info().name,
                             row.value());
  co_await AddMembers(owner);
}

Task<> RunOutOfSpace(Operator& owner) {
  owner.ExpectErrors(absl::StatusCode::kResourceExhausted);
  const bool all = owner.stage().dice.OneIn(2);
  for (Drive& drive : owner.roster().drives())
    drive.disk.faults().full = all || owner.stage().dice.OneIn(3);
  owner.stage().report.Trace("  the file system is full");
  co_await owner.Pause(absl::Seconds(5));
  owner.stage().report.Trace("  the file system has room");
  for (Drive& drive : owner.roster().drives()) drive.disk.faults().full = false;
}

Task<> BreakJournal(Operator& owner) {
  if (!owner.stage().dice.OneIn(3) && !co_await owner.Drain()) co_return;
  if (!co_await owner.Pause(absl::Milliseconds(50))) co_return;
  Break(owner, PickTrusted(owner, Use::kJournal));
  if (co_await owner.Pause(kAWhile)) co_await owner.Drain();
}

Task<> ChangeCache(Operator& owner) {
  Dice& dice = owner.stage().dice;
  std::deque<Drive>& drives = owner.roster().drives();
  const auto former = std::ranges::find(drives, Use::kCache, &Drive::use);
  Drive& drive = former == drives.end()
                     ? owner.roster().NewDrive(Use::kCache, dice)
                     : *former;
  if (!owner.stack().cache().Status().attached()) {
    // A former cache is often used again, with its old content on it.
    if (!co_await owner.Do(
            "add a cache",
            owner.stack().AddCache(Plug(owner, drive), 64 * io::kKiB))) {
      co_return;
    }
    co_await owner.client().ReadAll();
  } else if (dice.OneIn(2)) {
    co_await owner.Do("remove the cache", owner.stack().cache().Detach());
  } else {
    Break(owner, drive);
  }
  co_await owner.Pause(kAWhile);
}

constexpr std::array kStories{
    Story{Event::kInModeSwitch, false, 12, Always, ChangeSettings},
    Story{Event::kInReadOnlySwitch, false, 1, Always, SwitchReadOnly},
    Story{Event::kInMemberFault, true, 4, CanLoseMember, BreakMember},
    Story{Event::kInTooManyFaults, true, 1,
          [](Operator& owner) {
            return IsSound(owner) && HasJournal(owner) && !HasSpare(owner);
          },
          BreakTooMany},
    Story{Event::kInFailAndRemove, true, 2, CanLoseMember, FailAndRemove},
    Story{Event::kInAdd, false, 20, NeedsMember, AddMembers},
    Story{Event::kInReAdd, true, 3,
          [](Operator& owner) { return IsSound(owner) && !HasSpare(owner); },
          FailAndReAdd},
    Story{Event::kInReplace, false, 2, IsSound, Replace},
    Story{Event::kInCheck, false, 2, IsSound, Check},
    Story{Event::kInRepair, true, 1, IsSound, Repair},
    Story{Event::kInRepair, true, 100,
          [](Operator& owner) {
            return owner.stage().site.needs_repair && IsWholeAndIdle(owner);
          },
          Repair},
    Story{Event::kInBadSector, true, 2, IsSound, BadSector},
    Story{Event::kInBadSectorRebuild, true, 1,
          [](Operator& owner) {
            return NeedsMember(owner) && owner.roster().redundancy() == 0 &&
                   IsIdle(owner);
          },
          BadSectorInRebuild},
    Story{Event::kInNoSpace, true, 2, Always, RunOutOfSpace},
    Story{Event::kInJournalFault, true, 2,
          [](Operator& owner) {
            return HasJournal(owner) && !owner.stage().site.needs_repair;
          },
          BreakJournal},
    Story{
        Event::kInAddJournal, false, 1,
        [](Operator& owner) { return owner.roster().trusted_journals() == 1; },
        AddJournal},
    Story{Event::kInAddJournal, false, 10,
          [](Operator& owner) {
            return !HasJournal(owner) && owner.stage().site.shape.journals > 0;
          },
          AddJournal},
    Story{Event::kInAddJournal, false, 1,
          [](Operator& owner) { return !HasJournal(owner); }, AddJournal},
    Story{Event::kInRemoveJournal, false, 2, HasJournal, RemoveJournal},
    Story{Event::kInCacheChange, false, 2, Always, ChangeCache},
};

}  // namespace

Drive& PickTrusted(Operator& owner, Use use) {
  return *owner.stage().dice.Pick(
      owner.roster().Select(use, Standing::kTrusted));
}

std::optional<int> NumberOf(Operator& owner, const Drive& drive) {
  const raid::ArrayStatus status = owner.array().Status();
  const raid::DeviceStatus* device = FindDevice(status, drive);
  return device != nullptr ? std::optional(device->number) : std::nullopt;
}

raid::DevicePtr Plug(Operator& owner, Drive& drive) {
  drive.standing = Standing::kJoining;
  drive.away = false;
  return owner.stage().boot.Attach(drive.disk);
}

const Story& DrawStory(Operator& owner, bool with_faults) {
  while (true) {
    int total = 0;
    for (const Story& story : kStories) total += story.weight;
    auto ticket = static_cast<int>(owner.stage().dice.Below(total));
    const Story& story = *std::ranges::find_if(
        kStories,
        [&](const Story& next) { return (ticket -= next.weight) < 0; });
    if ((with_faults || !story.injects_faults) && story.applies(owner))
      return story;
  }
}

Task<> FailAndRemove(Operator& owner) {
  Drive& drive = PickTrusted(owner, Use::kMember);
  const int number = NumberOf(owner, drive).value_or(-1);
  drive.standing = Standing::kDoubted;
  if (!co_await owner.Do("fail", owner.array().Fail(number)) ||
      !co_await owner.Pause(kAWhile)) {
    co_return;
  }
  co_await owner.Do("remove", owner.array().Remove(number));
}

Task<> AddMembers(Operator& owner) {
  const int wanted = owner.array().Status().degraded;
  for (int i = 0; i < wanted && owner.stage().boot.on(); ++i) {
    Drive& drive = owner.roster().NewDrive(Use::kMember, owner.stage().dice);
    if (!co_await owner.Do("add", owner.array().Add(Plug(owner, drive))))
      co_return;
  }
  if (co_await owner.WaitForSync() && owner.array().Status().degraded > 0 &&
      !owner.roster().had_faults()) {
    owner.stage().report.Fail(
        "the array is idle and degraded, though it was given spares");
  }
}

Task<> RemoveJournal(Operator& owner) {
  Drive& drive = PickTrusted(owner, Use::kJournal);
  drive.standing = Standing::kLeaving;
  if (co_await owner.Do(
          "remove the journal",
          owner.array().Remove(NumberOf(owner, drive).value_or(-1)))) {
    drive.standing = Standing::kDoubted;
  }
}

Task<> AddJournal(Operator& owner) {
  Drive& drive = owner.roster().NewDrive(Use::kJournal, owner.stage().dice);
  if (co_await owner.Do("add a journal",
                        owner.stack().AddJournal(Plug(owner, drive)))) {
    drive.standing = Standing::kTrusted;
  }
}

}  // namespace nbdraid::crashtest
