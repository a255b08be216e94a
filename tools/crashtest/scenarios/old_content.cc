#include "tools/crashtest/scenarios/old_content.h"

#include <algorithm>
#include <functional>
#include <vector>

#include "tools/crashtest/array/incidents.h"
#include "tools/crashtest/scenarios/restore.h"

namespace nbdraid::crashtest {
namespace {

using io::Task;
using raid::Metadata;
using End = ScenarioRunner::End;

Metadata DrawMetadata(io::RandomSource& random) {
  return random.Pick({Metadata::k10, Metadata::k11, Metadata::k12});
}

// Blank disks for an array like the runner's, to be created a little later.
Task<Machine> NewMachine(ScenarioRunner& runner, bool same_uuid) {
  const Drive& member = *runner.Trusted(DriveRole::kMember).front();
  raid::Uuid uuid = (co_await Peek(runner, member)).array_uuid;
  uuid[0] += same_uuid ? 0 : 1;
  ArrayConfiguration config =
      runner.machine.config.Sound(runner.machine.config.journals > 0);
  config.metadata = DrawMetadata(runner.random);
  Machine machine(config, {}, runner.random);
  machine.uuid = uuid;
  co_await runner.loop.Sleep(absl::Seconds(2));
  co_return machine;
}

// The array may be refused, but must not take the stranger for its own.
Task<> Offer(ScenarioRunner runner, const Drive& stranger) {
  Drive& offered = runner.Named(stranger);
  offered.away = false;
  for (Drive* drive : runner.Trusted(offered.role)) {
    const bool rival =
        offered.role == DriveRole::kJournal || drive->slot == offered.slot;
    if (rival && runner.random.OneIn(2))
      runner.machine.drive_table.Lose(*drive);
  }
  runner.report.Count(Event::kStrangerOffered);
  co_await runner.Try(ReadStrictly, End::kCut);
}

// One of `other`'s devices, as a disk that the runner's owner has lying about.
Drive& Borrow(ScenarioRunner& runner, ScenarioRunner& other) {
  const std::vector<Drive*> journals = other.Trusted(DriveRole::kJournal);
  const Drive& original =
      *runner.random.Pick(!journals.empty() && runner.random.OneIn(3)
                              ? journals
                              : other.Trusted(DriveRole::kMember));
  Drive& copy = runner.machine.drive_table.NewCopy(original);
  copy.slot = original.slot;
  return copy;
}

Task<> Adopt(ScenarioRunner& runner, Drive& stranger, Operator& owner) {
  co_await Restore(owner);
  if (!owner.context().server_run.on()) co_return;
  if (stranger.role == DriveRole::kMember) {
    co_await FailAndRemove(owner);
    co_await owner.Do("add", owner.array().Add(Plug(owner, stranger)));
  } else if (owner.drive_table().trusted_journals() == 2) {
    co_return;
  } else if (co_await owner.Do("add a journal", owner.stack().AddJournal(
                                                    Plug(owner, stranger)))) {
    stranger.state = DriveState::kTrusted;
  }
  runner.report.Count(Event::kStrangerAdded);
  RiskCut(owner);
  co_await TuneAndWork(owner);
}

Task<> Rewrite(Operator& owner) {
  co_await owner.WaitForSync();
  co_await owner.client().WriteAll();
  RiskCut(owner);
  co_await TuneAndWork(owner);
}

// What mdadm would put on the array, were that a member of another.
struct Label {
  uint64_t offset = 0;
  io::Buffer page{io::kPageSize};
};

Task<> WriteLabel(ScenarioRunner& runner, Label& label, Operator& owner) {
  co_await TuneAndWork(owner);
  raid::Superblock inner =
      co_await Peek(runner, PickTrusted(owner, DriveRole::kMember));
  co_await Wait(owner, absl::Seconds(2));
  const uint64_t sectors = runner.machine.config.sectors();
  const Metadata metadata = DrawMetadata(runner.random);
  ++inner.array_uuid[0];
  ++inner.device_uuid[0];
  inner.created = runner.loop.Now();
  inner.features = inner.bad_block_sectors = 0;
  inner.super_offset =
      raid::SuperblockSector(metadata, sectors * io::kSectorSize);
  inner.data_offset = metadata == Metadata::k10 ? 0 : 2 * raid::kSectorsPerPage;
  inner.member_sectors = inner.data_sectors =
      sectors - 2 * raid::kSectorsPerPage;
  inner.chunk_sectors = raid::kSectorsPerPage;
  label.offset = inner.super_offset * io::kSectorSize;
  raid::EncodeSuperblock(inner, label.page.bytes());

  // The content model knows only stamps, so ReadLabel checks this page.
  runner.machine.model.Excuse({inner.super_offset, raid::kSectorsPerPage},
                              ContentModel::Damage::kGarbage);
  co_await owner.Do("write a superblock", owner.stack().cache().Write(
                                              label.offset, label.page.bytes(),
                                              io::Durability::kDurable));
  co_await owner.Drain();
  runner.report.Count(Event::kInnerSuperblock);
}

Task<> ReadLabel(const Label& label, Operator& owner) {
  const io::Buffer page(io::kPageSize);
  if (co_await owner.Do("read the superblock",
                        owner.array().Read(label.offset, page.bytes())) &&
      !std::ranges::equal(page.bytes(), label.page.bytes())) {
    owner.context().report.Fail("the client's superblock has changed");
  }
}

}  // namespace

Task<> Stranger(ScenarioRunner& runner) {
  ScenarioRunner other{runner.loop, runner.random, runner.report,
                       co_await NewMachine(runner, runner.random.OneIn(2))};
  co_await other.Run(TuneAndWork, End::kEither);
  if (runner.report.failure()) co_return;
  Drive& stranger = Borrow(runner, other);
  co_await Offer(runner, stranger);
  co_await runner.Run(
      std::bind_front(Adopt, std::ref(runner), std::ref(stranger)),
      End::kEither);
}

Task<> CreatedOver(ScenarioRunner& runner) {
  ScenarioRunner old = runner;
  runner.machine = co_await NewMachine(runner, /*same_uuid=*/true);
  for (const DriveRole role : {DriveRole::kMember, DriveRole::kJournal}) {
    std::vector<Drive*> used = old.Trusted(role);
    runner.random.Shuffle(used);
    for (Drive* drive :
         runner.machine.drive_table.Select(role, DriveState::kJoining)) {
      if (used.empty()) break;
      drive->disk = used.back()->disk.CopyAs(drive->disk.info().name);
      used.pop_back();
    }
  }
  // New writes must not bear the stamps of old ones.
  runner.machine.model = old.machine.model;
  runner.machine.model.Excuse({0, runner.machine.model.sectors()},
                              ContentModel::Damage::kGarbage);
  runner.machine.config.assume_clean = false;
  runner.report.Count(Event::kCreatedOver);
  co_await runner.Run(Rewrite, End::kEither);
  if (runner.report.failure()) co_return;
  const Drive& leftover = Borrow(runner, old);
  co_await Offer(runner, leftover);
}

Task<> InnerSuperblock(ScenarioRunner& runner) {
  Label label;
  co_await runner.Run(Restore, End::kStop);
  co_await runner.Run(
      std::bind_front(WriteLabel, std::ref(runner), std::ref(label)),
      End::kEither);
  co_await runner.Run(std::bind_front(ReadLabel, std::cref(label)), End::kStop);
}

}  // namespace nbdraid::crashtest
