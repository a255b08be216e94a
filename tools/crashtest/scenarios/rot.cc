#include "tools/crashtest/scenarios/rot.h"

#include <algorithm>
#include <functional>
#include <vector>

#include "tools/crashtest/scenarios/restore.h"

namespace nbdraid::crashtest {
namespace {

using io::Task;
using raid::SyncAction;
using End = ScenarioRunner::End;

// Spoils one block in each of a few rows, and returns their pages.
Task<std::vector<raid::ArrayPage>> Spoil(ScenarioRunner& runner) {
  io::RandomSource& random = runner.random;
  const raid::Geometry& geometry = runner.machine.config.geometry;
  const std::vector<Drive*> members = runner.Trusted(DriveRole::kMember);
  std::vector<raid::ArrayPage> pages;
  for (raid::Row row(random.Below(geometry.rows));
       row.value() < geometry.rows && pages.size() < 4;
       row += random.Skewed(8)) {
    const int slot = geometry.RolesOf(row).DataSlot(
        static_cast<int>(random.Below(geometry.data_members())));
    Drive& member = **std::ranges::find(members, slot, &Drive::slot);
    io::DiskPage junk;
    for (std::byte& byte : junk) byte = static_cast<std::byte>(random.Next());
    const io::ConstBytes piece = junk;
    const uint64_t offset = co_await OffsetOf(runner, member, row);
    member.disk.EndWrite(
        member.disk.BeginWrite(io::DiskChange::Of(offset, {&piece, 1})),
        io::Durability::kDurable);
    runner.report.Trace("  rot: %s, row %d", member.disk.info().name,
                        row.value());
    pages.push_back(geometry.PageAt({row, slot}));
  }
  co_return pages;
}

Task<> Scrub(Operator& owner, SyncAction action) {
  if (co_await owner.Drain() && co_await owner.WaitForSync() &&
      co_await owner.Do("scrub", owner.array().SetSyncAction(action))) {
    co_await owner.WaitForSync();
  }
}

Task<> Repair(Operator& owner) {
  co_await Scrub(owner, SyncAction::kRepair);
  co_await ReadStrictly(owner);
}

Task<> RotAndRepair(ScenarioRunner& runner, Operator& owner) {
  co_await Restore(owner);
  // Once rows have been written again, only an explicit request mends them.
  const bool written = runner.random.OneIn(2);
  if (written) co_await TuneAndWork(owner);
  if (!co_await owner.Drain()) co_return;
  co_await Spoil(runner);
  co_await Scrub(owner, written ? SyncAction::kMend : SyncAction::kRepair);
  co_await ReadStrictly(owner);
  runner.report.Count(Event::kRotMended);
}

// From 7 members up, the new parity is computed from the rotten block.
Task<> RotAndOverwrite(ScenarioRunner& runner, Operator& owner) {
  io::RandomSource& random = runner.random;
  co_await Restore(owner);
  co_await Tune(owner);
  if (!owner.context().server_run.on()) co_return;
  for (const raid::ArrayPage page : co_await Spoil(runner)) {
    co_await owner.client().WriteAt(PageSectors(page.value()),
                                    io::Durability::kDurable);
  }
  runner.report.Count(Event::kRotOverwritten,
                      runner.machine.config.geometry.members >= 7);
  RiskCut(owner);
  if (random.OneIn(3)) co_await Scrub(owner, SyncAction::kCheck);
  if (random.OneIn(2)) co_await Repair(owner);
}

}  // namespace

Task<> Rot(ScenarioRunner& runner) {
  if (runner.random.OneIn(4)) {
    co_await runner.Run(std::bind_front(RotAndRepair, std::ref(runner)),
                        End::kEither);
    co_return;
  }
  co_await runner.Run(std::bind_front(RotAndOverwrite, std::ref(runner)),
                      End::kEither);
  co_await runner.Run(Repair, End::kEither);
}

}  // namespace nbdraid::crashtest
