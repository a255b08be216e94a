#include "tools/crashtest/scenarios/rot.h"

#include <algorithm>
#include <functional>
#include <vector>

#include "tools/crashtest/scenarios/restore.h"

namespace nbdraid::crashtest {
namespace {

using io::Task;
using raid::SyncAction;
using End = Scene::End;

// Spoils one block in each of a few rows, and returns their pages.
Task<std::vector<raid::ArrayPage>> Spoil(Scene& scene) {
  Dice& dice = scene.dice;
  const raid::Geometry& geometry = scene.site.shape.geometry;
  const std::vector<Drive*> members = scene.Trusted(Use::kMember);
  std::vector<raid::ArrayPage> pages;
  for (raid::Row row(dice.Below(geometry.rows));
       row.value() < geometry.rows && pages.size() < 4; row += dice.Skewed(8)) {
    const int slot = geometry.RolesOf(row).DataSlot(
        static_cast<int>(dice.Below(geometry.data_members())));
    Drive& member = **std::ranges::find(members, slot, &Drive::slot);
    Page junk;
    for (std::byte& byte : junk) byte = static_cast<std::byte>(dice.Next());
    const io::ConstBytes piece = junk;
    const uint64_t offset = co_await OffsetOf(scene, member, row);
    member.disk.EndWrite(
        member.disk.BeginWrite(Change::Of(offset, {&piece, 1})),
        io::Durability::kDurable);
    scene.report.Trace("  rot: %s, row %d", member.disk.info().name,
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

Task<> RotAndRepair(Scene& scene, Operator& owner) {
  co_await Restore(owner);
  // Once rows have been written again, only an explicit request mends them.
  const bool written = scene.dice.OneIn(2);
  if (written) co_await TuneAndWork(owner);
  if (!co_await owner.Drain()) co_return;
  co_await Spoil(scene);
  co_await Scrub(owner, written ? SyncAction::kMend : SyncAction::kRepair);
  co_await ReadStrictly(owner);
  scene.report.Count(Event::kRotMended);
}

// From 7 members up, the new parity is computed from the rotten block.
Task<> RotAndOverwrite(Scene& scene, Operator& owner) {
  Dice& dice = scene.dice;
  co_await Restore(owner);
  co_await Tune(owner);
  if (!owner.stage().boot.on()) co_return;
  for (const raid::ArrayPage page : co_await Spoil(scene)) {
    co_await owner.client().WriteAt(PageSectors(page.value()),
                                    io::Durability::kDurable);
  }
  scene.report.Count(Event::kRotOverwritten,
                     scene.site.shape.geometry.members >= 7);
  RiskCut(owner);
  if (dice.OneIn(3)) co_await Scrub(owner, SyncAction::kCheck);
  if (dice.OneIn(2)) co_await Repair(owner);
}

}  // namespace

Task<> Rot(Scene& scene) {
  if (scene.dice.OneIn(4)) {
    co_await scene.Run(std::bind_front(RotAndRepair, std::ref(scene)),
                       End::kEither);
    co_return;
  }
  co_await scene.Run(std::bind_front(RotAndOverwrite, std::ref(scene)),
                     End::kEither);
  co_await scene.Run(Repair, End::kEither);
}

}  // namespace nbdraid::crashtest
