#include "tools/crashtest/scenarios/bad_sectors.h"

#include <algorithm>
#include <functional>
#include <vector>

#include "io/sync.h"
#include "tools/crashtest/scenarios/restore.h"

namespace nbdraid::crashtest {
namespace {

using io::Task;
using End = Scene::End;

// One disk gets most of them. Returns how many that is.
Task<uint64_t> Scatter(Scene& scene, size_t most_in_a_row) {
  Dice& dice = scene.dice;
  std::vector<Drive*> members = scene.Trusted(Use::kMember);
  Drive* const worst = dice.Pick(members);
  const uint64_t rows = scene.site.shape.geometry.rows;
  const uint64_t percent =
      std::min<uint64_t>(100, dice.Skewed(60) * 200 / rows + 1);
  uint64_t disks = 0;
  for (raid::Row row; row.value() < rows; ++row) {
    if (!dice.Percent(percent)) continue;
    dice.Shuffle(members);
    if (!dice.OneIn(4))
      std::iter_swap(members.begin(), std::ranges::find(members, worst));
    for (size_t i = dice.Between(1, most_in_a_row); i-- > 0;) {
      Disk& disk = members[i]->disk;
      const uint64_t offset =
          co_await OffsetOf(scene, *members[i], row) +
          dice.Below(raid::kSectorsPerPage) * io::kSectorSize;
      if (disk.content().HasHole(offset, 1)) continue;
      scene.report.Trace("  bad sector: %s %#x", disk.info().name, offset);
      disks += disk.faults().bad_sectors.empty() ? 1 : 0;
      disk.faults().bad_sectors.push_back({offset});
    }
  }
  scene.report.Count(Event::kBadSectors, disks > 1);
  co_return worst->disk.faults().bad_sectors.size();
}

Task<> MeetBadSectors(Scene& scene, Operator& owner) {
  Dice& dice = scene.dice;
  co_await Restore(owner);
  raid::Settings settings =
      DrawSettings(dice, owner.roster().trusted_journals() > 0);
  if (!dice.OneIn(3))
    settings.sync.max_read_errors = dice.Pick<uint64_t>({1, 4, 20});
  if (!co_await owner.Configure(settings)) co_return;
  const uint64_t most = co_await Scatter(scene, owner.roster().redundancy());
  scene.report.Count(Event::kManyBadSectors,
                     most > settings.sync.max_read_errors);
  // With no journal, a cut would put the parity in doubt.
  if (owner.roster().trusted_journals() > 0) RiskCut(owner);
  io::TaskGroup load(scene.loop);
  if (dice.OneIn(2)) load.Spawn(Work(owner));
  if (dice.OneIn(2)) co_await owner.CheckParity();
  (co_await load.Join()).IgnoreError();
  co_await Restore(owner);
}

// It leaves an array with no journal dirty, and no row torn.
Task<> RestoreAndTouch(Operator& owner) {
  co_await Restore(owner);
  co_await owner.client().WriteAt(PageSectors(0), io::Durability::kVolatile);
  co_await owner.client().Flush();
}

}  // namespace

Task<> BadSectors(Scene& scene) {
  if (scene.site.shape.geometry.level != raid::Level::kRaid6 ||
      scene.dice.OneIn(2)) {
    co_await scene.Run(std::bind_front(MeetBadSectors, std::ref(scene)),
                       End::kStop);
    co_return;
  }
  const bool journal = scene.site.roster.trusted_journals() > 0;
  co_await scene.Run(RestoreAndTouch, journal ? End::kStop : End::kCut);
  if (scene.report.failure()) co_return;
  // One that came back in that boot has not been stopped, and is needed.
  for (Drive* drive : scene.Trusted(Use::kJournal)) {
    if (journal) scene.site.roster.Lose(*drive);
  }
  scene.report.Count(Event::kBadSectorsInResync,
                     co_await Scatter(scene, 1) > 0);
}

}  // namespace nbdraid::crashtest
