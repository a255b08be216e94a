#include "tools/crashtest/array/incidents.h"

#include <algorithm>
#include <array>
#include <optional>
#include <vector>

#include "absl/time/time.h"
#include "cache/settings.h"
#include "raid/format/superblock.h"

namespace nbdraid::crashtest {
namespace {

using io::Task;
using raid::SyncAction;

constexpr absl::Duration kAWhile = absl::Milliseconds(200);

void Break(Operator& owner, Drive& drive) {
  io::DiskFaults& faults = drive.disk.faults();
  *owner.context().random.Pick(
      {&faults.dead, &faults.fail_next_write, &faults.fail_next_flush}) = true;
  owner.context().report.Trace("  fault: %s", drive.disk.info().name);
}

// The page of a member's disk that holds a row. Nothing after a cut.
Task<std::optional<uint64_t>> PageOf(Operator& owner, Drive& drive,
                                     raid::Row row) {
  const raid::DevicePtr device = owner.context().server_run.Attach(drive.disk);
  const absl::StatusOr<raid::Superblock> superblock =
      co_await raid::ReadSuperblock(*device);
  if (!superblock.ok() || !owner.context().server_run.on())
    co_return std::nullopt;
  co_return superblock->data_offset / raid::kSectorsPerPage + row.value();
}

raid::Row PickRow(Operator& owner) {
  return raid::Row(owner.context().random.Below(
      owner.context().machine.config.geometry.rows));
}

bool Always(Operator& /*owner*/) { return true; }

bool IsIdle(Operator& owner) {
  return owner.drive_table().in_sync() &&
         owner.array().Status().sync.action == SyncAction::kIdle;
}

bool CanLoseMember(Operator& owner) {
  return owner.drive_table().redundancy() > 0 &&
         owner.drive_table().in_sync() && !owner.context().machine.needs_repair;
}

bool IsWholeAndIdle(Operator& owner) {
  return owner.drive_table().redundancy() > 0 &&
         owner.drive_table().missing() == 0 && IsIdle(owner);
}

bool IsSound(Operator& owner) {
  return IsWholeAndIdle(owner) && CanLoseMember(owner);
}

bool HasSpare(Operator& owner) {
  return !owner.drive_table()
              .Select(DriveRole::kMember, DriveState::kJoining)
              .empty();
}

bool NeedsMember(Operator& owner) {
  return !owner.context().machine.config.plain() &&
         owner.array().Status().degraded > 0 && !HasSpare(owner);
}

bool HasJournal(Operator& owner) {
  return owner.drive_table().trusted_journals() > 0;
}

Task<> ChangeSettings(Operator& owner) {
  io::RandomSource& random = owner.context().random;
  for (uint64_t left = random.Between(1, 3); left > 0; --left) {
    co_await owner.Configure(DrawSettings(random, HasJournal(owner)));
    if (random.OneIn(4)) co_await owner.Drain();
    co_await owner.Pause(absl::Milliseconds(20));
  }
}

// To open rows takes many I/Os, so the cut is mostly put off until after that.
Task<> Stream(Operator& owner) {
  const RunContext& context = owner.context();
  const uint64_t stripe = context.machine.config.stripe_sectors();
  const bool put_off = !context.random.OneIn(4);
  if (put_off) context.server_run.CutAfter(5000);
  co_await owner.client().Run({.trims_first = true});
  if (context.random.OneIn(2) && !co_await owner.Drain()) co_return;
  co_await owner.client().Run(
      {.requests = 1, .unit = stripe, .longest = stripe, .sequential = true});
  if (put_off)
    context.server_run.CutAfter(context.random.Between(
        1, 30 * context.machine.config.geometry.members));
  co_await owner.client().Run(
      {.requests = 24,
       .depth = context.random.Pick<uint64_t>({1, 4, 16}),
       .unit = context.random.Pick({raid::kSectorsPerPage, stripe}),
       .longest = 2 * stripe,
       .sequential = true,
       .flushes = context.random.Pick<uint64_t>({0, 20}),
       .fua = context.random.Pick<uint64_t>({0, 20})});
}

Task<> StreamOverData(Operator& owner) {
  raid::Settings settings = owner.array().settings();
  settings.stream_bypass = raid::StreamBypass::kAlways;
  owner.context().machine.overwrote = true;
  if (co_await owner.Configure(settings)) co_await Stream(owner);
}

Task<> SwitchReadOnly(Operator& owner) {
  owner.ExpectErrors(absl::StatusCode::kPermissionDenied);
  co_await owner.Do("readonly", owner.array().SetReadOnly(true));
  co_await owner.Pause(absl::Milliseconds(5));
  co_await owner.Do("readwrite", owner.array().SetReadOnly(false));
}

Task<> SaveSettings(Operator& owner) {
  SavedSettingsModel& model = owner.context().machine.saved_settings;
  // It is refused where no device has room for them.
  owner.ExpectErrors(absl::StatusCode::kFailedPrecondition);
  do {
    if (!co_await owner.Do("save",
                           owner.array().SaveSettings(model.BeginSave())))
      co_return;
    model.EndSave();
  } while (owner.context().random.OneIn(2));
}

Task<> BreakMember(Operator& owner) {
  Break(owner, PickTrusted(owner, DriveRole::kMember));
  // What is answered before the others know of it must outlive a cut just then.
  const bool race = owner.context().random.OneIn(2);
  for (Drive& drive : owner.drive_table().drives())
    drive.disk.faults().slow_superblock = race;
  co_await owner.Pause(kAWhile);
  if (!race) co_return;
  co_await owner.context().loop.Sleep(absl::Seconds(1));
  owner.context().server_run.Cut();
}

Task<> BreakTooMany(Operator& owner) {
  std::vector<Drive*> members =
      owner.drive_table().Select(DriveRole::kMember, DriveState::kTrusted);
  owner.context().random.Shuffle(members);
  members.resize(owner.drive_table().redundancy() + 1);
  for (Drive* drive : members) {
    owner.context().report.Trace("  death: %s", drive->disk.info().name);
    drive->disk.faults().dead = true;
    if (!co_await owner.Pause(absl::Milliseconds(20))) co_return;
  }
}

Task<> FailAndReAdd(Operator& owner) {
  Drive& drive = PickTrusted(owner, DriveRole::kMember);
  const int number = NumberOf(owner, drive).value_or(-1);
  drive.state = DriveState::kDoubted;
  if (!co_await owner.Do("fail", owner.array().Fail(number)) ||
      !co_await owner.Do("remove", owner.array().Remove(number)) ||
      !co_await owner.Pause(kAWhile)) {
    co_return;
  }
  if (co_await owner.Do("re-add", owner.array().ReAdd(Plug(owner, drive))))
    co_await owner.WaitForSync();
}

Task<> Replace(Operator& owner) {
  Drive& old = PickTrusted(owner, DriveRole::kMember);
  Drive& spare =
      owner.drive_table().NewDrive(DriveRole::kMember, owner.context().random);
  if (!co_await owner.Do("add", owner.array().Add(Plug(owner, spare))) ||
      !old.trusted()) {
    co_return;
  }
  old.state = DriveState::kLeaving;
  const int number = NumberOf(owner, old).value_or(-1);
  if (co_await owner.Do(
          "replace", owner.array().Replace(number, NumberOf(owner, spare)))) {
    co_await owner.WaitForSync();
  }
}

// Once a rebuild has done what is in use, another member can be lost.
Task<> LoseMemberInRebuild(Operator& owner) {
  raid::Settings settings = owner.array().settings();
  settings.sync.speed_max = settings.sync.speed_min = 40;
  owner.context().server_run.CutAfter(20'000);
  co_await owner.client().Run({.trims_first = true});
  if (!co_await owner.Configure(settings)) co_return;
  while (owner.drive_table().redundancy() > 0 &&
         owner.context().server_run.on())
    co_await FailAndRemove(owner);
  for (int left = owner.array().Status().degraded; left > 0; --left) {
    Drive& drive = owner.drive_table().NewDrive(DriveRole::kMember,
                                                owner.context().random);
    if (!co_await owner.Do("add", owner.array().Add(Plug(owner, drive))))
      co_return;
  }
  while (owner.array().Status().unprotected_bytes > 0) {
    if (owner.drive_table().had_faults() || !co_await owner.Pause(kAWhile))
      co_return;
  }
  if (!owner.context().server_run.on() ||
      owner.array().Status().used_bytes == 0)
    co_return;
  owner.context().machine.model.ExpectFreeSpaceZeroed();
  owner.context().server_run.CutAfter(owner.context().random.Skewed(400));
  co_await FailAndRemove(owner);
  if (owner.context().server_run.on() && owner.array().Status().failed)
    owner.context().report.Fail(
        "the array was called protected, and has failed");
}

// Under load, since a check must not take a write in flight for a mismatch.
Task<> Check(Operator& owner) { return owner.CheckParity(); }

Task<> Repair(Operator& owner) {
  Machine& machine = owner.context().machine;
  if (!machine.needs_repair) {
    const raid::Row row = PickRow(owner);
    const int slot = machine.config.geometry.RolesOf(row).p;
    const std::vector<Drive*> members =
        machine.drive_table.Select(DriveRole::kMember, DriveState::kTrusted);
    Drive& drive = **std::ranges::find(members, slot, &Drive::slot);
    const std::optional<uint64_t> page = co_await PageOf(owner, drive, row);
    if (!page) co_return;
    machine.needs_repair = true;
    owner.context().report.Trace("  damage: parity of row %d", row.value());
    const io::DiskChange damage =
        io::DiskChange::Zeros(*page * io::kPageSize, io::kSectorSize,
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
  machine.needs_repair = false;
  co_await owner.CheckParity();
}

Task<> BadSector(Operator& owner) {
  Drive& drive = PickTrusted(owner, DriveRole::kMember);
  drive.disk.faults().bad_page = co_await PageOf(owner, drive, PickRow(owner));
  owner.context().report.Trace("  bad sector: %s", drive.disk.info().name);
  co_await owner.client().ReadAll();
  if (owner.context().random.OneIn(2)) co_await owner.CheckParity();
}

Task<> BadSectorInRebuild(Operator& owner) {
  Machine& machine = owner.context().machine;
  Drive& drive = PickTrusted(owner, DriveRole::kMember);
  const raid::Row row = PickRow(owner);
  const std::optional<uint64_t> page = co_await PageOf(owner, drive, row);
  if (!page) co_return;
  const raid::StripeRoles roles = machine.config.geometry.RolesOf(row);
  for (int index = 0; index < machine.config.geometry.data_members(); ++index) {
    const raid::ArrayPage lost =
        machine.config.geometry.PageAt({row, roles.DataSlot(index)});
    machine.unreadable.push_back(
        {lost.value() * raid::kSectorsPerPage, raid::kSectorsPerPage});
  }
  drive.disk.faults().bad_page = page;
  owner.context().report.Trace("  bad sector: %s, row %d",
                               drive.disk.info().name, row.value());
  co_await AddMembers(owner);
}

Task<> RunOutOfSpace(Operator& owner) {
  owner.ExpectErrors(absl::StatusCode::kResourceExhausted);
  const bool all = owner.context().random.OneIn(2);
  for (Drive& drive : owner.drive_table().drives())
    drive.disk.faults().full = all || owner.context().random.OneIn(3);
  owner.context().report.Trace("  the file system is full");
  co_await owner.Pause(absl::Seconds(5));
  owner.context().report.Trace("  the file system has room");
  for (Drive& drive : owner.drive_table().drives())
    drive.disk.faults().full = false;
}

Task<> BreakJournal(Operator& owner) {
  if (!owner.context().random.OneIn(3) && !co_await owner.Drain()) co_return;
  if (!co_await owner.Pause(absl::Milliseconds(50))) co_return;
  Break(owner, PickTrusted(owner, DriveRole::kJournal));
  if (co_await owner.Pause(kAWhile)) co_await owner.Drain();
}

Task<> ChangeCache(Operator& owner) {
  io::RandomSource& random = owner.context().random;
  std::deque<Drive>& drives = owner.drive_table().drives();
  const auto former =
      std::ranges::find(drives, DriveRole::kCache, &Drive::role);
  Drive& drive = former == drives.end()
                     ? owner.drive_table().NewDrive(DriveRole::kCache, random)
                     : *former;
  if (!owner.stack().cache().Status().attached()) {
    // A former cache is often used again, with its old content on it.
    if (!co_await owner.Do(
            "add a cache",
            owner.stack().AddCache(Plug(owner, drive), 64 * io::kKiB))) {
      co_return;
    }
    co_await owner.client().ReadAll();
  } else if (random.OneIn(2)) {
    co_await owner.Do("remove the cache", owner.stack().cache().Detach());
  } else {
    Break(owner, drive);
  }
  co_await owner.Pause(kAWhile);
}

constexpr std::array kIncidents{
    Incident{Event::kInModeSwitch, false, 12, Always, ChangeSettings},
    Incident{Event::kInSave, false, 4, Always, SaveSettings},
    Incident{Event::kInStreamStart, false, 24, HasJournal, Stream},
    Incident{Event::kInStreamStart, false, 4, HasJournal, StreamOverData},
    Incident{Event::kInReadOnlySwitch, false, 1, Always, SwitchReadOnly},
    Incident{Event::kInMemberFault, true, 4, CanLoseMember, BreakMember},
    Incident{Event::kInTooManyFaults, true, 1,
             [](Operator& owner) {
               return IsSound(owner) && HasJournal(owner) && !HasSpare(owner);
             },
             BreakTooMany},
    Incident{Event::kInFailAndRemove, true, 2, CanLoseMember, FailAndRemove},
    Incident{Event::kInAdd, false, 20, NeedsMember, AddMembers},
    Incident{Event::kInReAdd, true, 3,
             [](Operator& owner) { return IsSound(owner) && !HasSpare(owner); },
             FailAndReAdd},
    Incident{Event::kInEarlyLoss, true, 4,
             [](Operator& owner) {
               const raid::ArrayStatus status = owner.array().Status();
               return IsSound(owner) && !HasSpare(owner) &&
                      status.blank_bytes == 0 && status.bad_rows == 0;
             },
             LoseMemberInRebuild},
    Incident{Event::kInReplace, false, 2, IsSound, Replace},
    Incident{Event::kInCheck, false, 2, IsSound, Check},
    Incident{Event::kInRepair, true, 1, IsSound, Repair},
    Incident{Event::kInRepair, true, 100,
             [](Operator& owner) {
               return owner.context().machine.needs_repair &&
                      IsWholeAndIdle(owner);
             },
             Repair},
    Incident{Event::kInBadSector, true, 2, IsSound, BadSector},
    Incident{Event::kInBadSectorRebuild, true, 1,
             [](Operator& owner) {
               return NeedsMember(owner) &&
                      owner.drive_table().redundancy() == 0 && IsIdle(owner);
             },
             BadSectorInRebuild},
    Incident{Event::kInNoSpace, true, 2, Always, RunOutOfSpace},
    Incident{Event::kInJournalFault, true, 2,
             [](Operator& owner) {
               return HasJournal(owner) &&
                      !owner.context().machine.needs_repair;
             },
             BreakJournal},
    Incident{Event::kInAddJournal, false, 1,
             [](Operator& owner) {
               return owner.drive_table().trusted_journals() == 1;
             },
             AddJournal},
    Incident{Event::kInAddJournal, false, 10,
             [](Operator& owner) {
               return !HasJournal(owner) &&
                      owner.context().machine.config.journals > 0;
             },
             AddJournal},
    Incident{Event::kInAddJournal, false, 1,
             [](Operator& owner) { return !HasJournal(owner); }, AddJournal},
    Incident{Event::kInRemoveJournal, false, 2, HasJournal, RemoveJournal},
    Incident{Event::kInCacheChange, false, 2, Always, ChangeCache},
};

}  // namespace

Drive& PickTrusted(Operator& owner, DriveRole role) {
  return *owner.context().random.Pick(
      owner.drive_table().Select(role, DriveState::kTrusted));
}

std::optional<int> NumberOf(Operator& owner, const Drive& drive) {
  const raid::ArrayStatus status = owner.array().Status();
  const raid::DeviceStatus* device = FindDevice(status, drive);
  return device != nullptr ? std::optional(device->number) : std::nullopt;
}

raid::DevicePtr Plug(Operator& owner, Drive& drive) {
  drive.state = DriveState::kJoining;
  drive.away = false;
  return owner.context().server_run.Attach(drive.disk);
}

const Incident& DrawIncident(Operator& owner, bool with_faults) {
  while (true) {
    int total = 0;
    for (const Incident& incident : kIncidents) total += incident.weight;
    auto ticket = static_cast<int>(owner.context().random.Below(total));
    const Incident& incident = *std::ranges::find_if(
        kIncidents,
        [&](const Incident& next) { return (ticket -= next.weight) < 0; });
    if ((with_faults || !incident.injects_faults) && incident.applies(owner))
      return incident;
  }
}

Task<> FailAndRemove(Operator& owner) {
  Drive& drive = PickTrusted(owner, DriveRole::kMember);
  const int number = NumberOf(owner, drive).value_or(-1);
  drive.state = DriveState::kDoubted;
  if (!co_await owner.Do("fail", owner.array().Fail(number)) ||
      !co_await owner.Pause(kAWhile)) {
    co_return;
  }
  co_await owner.Do("remove", owner.array().Remove(number));
}

Task<> AddMembers(Operator& owner) {
  const int wanted = owner.array().Status().degraded;
  for (int i = 0; i < wanted && owner.context().server_run.on(); ++i) {
    Drive& drive = owner.drive_table().NewDrive(DriveRole::kMember,
                                                owner.context().random);
    if (!co_await owner.Do("add", owner.array().Add(Plug(owner, drive))))
      co_return;
  }
  if (co_await owner.WaitForSync() && owner.array().Status().degraded > 0 &&
      !owner.drive_table().had_faults()) {
    owner.context().report.Fail(
        "the array is idle and degraded, though it was given spares");
  }
}

Task<> RemoveJournal(Operator& owner) {
  Drive& drive = PickTrusted(owner, DriveRole::kJournal);
  drive.state = DriveState::kLeaving;
  if (co_await owner.Do(
          "remove the journal",
          owner.array().Remove(NumberOf(owner, drive).value_or(-1)))) {
    drive.state = DriveState::kDoubted;
  }
}

Task<> AddJournal(Operator& owner) {
  Drive& drive =
      owner.drive_table().NewDrive(DriveRole::kJournal, owner.context().random);
  if (co_await owner.Do("add a journal",
                        owner.stack().AddJournal(Plug(owner, drive)))) {
    drive.state = DriveState::kTrusted;
  }
}

}  // namespace nbdraid::crashtest
