#include "tools/crashtest/scenarios/bad_sectors.h"

#include <algorithm>
#include <functional>
#include <vector>

#include "io/sync.h"
#include "tools/crashtest/scenarios/restore.h"

namespace nbdraid::crashtest {
namespace {

using io::Task;
using End = ScenarioRunner::End;

// One disk gets most of them. Returns how many that is.
Task<uint64_t> Scatter(ScenarioRunner& runner, size_t most_in_a_row) {
  io::RandomSource& random = runner.random;
  std::vector<Drive*> members = runner.Trusted(DriveRole::kMember);
  Drive* const worst = random.Pick(members);
  const uint64_t rows = runner.machine.config.geometry.rows;
  const uint64_t percent =
      std::min<uint64_t>(100, random.Skewed(60) * 200 / rows + 1);
  uint64_t disks = 0;
  for (raid::Row row; row.value() < rows; ++row) {
    if (!random.Percent(percent)) continue;
    random.Shuffle(members);
    if (!random.OneIn(4))
      std::iter_swap(members.begin(), std::ranges::find(members, worst));
    for (size_t i = random.Between(1, most_in_a_row); i-- > 0;) {
      io::SimulatedDisk& disk = members[i]->disk;
      const uint64_t offset =
          co_await OffsetOf(runner, *members[i], row) +
          random.Below(raid::kSectorsPerPage) * io::kSectorSize;
      if (disk.content().HasHole(offset, 1)) continue;
      runner.report.Trace("  bad sector: %s %#x", disk.info().name, offset);
      disks += disk.faults().bad_sectors.empty() ? 1 : 0;
      disk.faults().bad_sectors.push_back({offset});
    }
  }
  runner.report.Count(Event::kBadSectors, disks > 1);
  co_return worst->disk.faults().bad_sectors.size();
}

Task<> MeetBadSectors(ScenarioRunner& runner, Operator& owner) {
  io::RandomSource& random = runner.random;
  co_await Restore(owner);
  raid::Settings settings =
      DrawSettings(random, owner.drive_table().trusted_journals() > 0);
  if (!random.OneIn(3))
    settings.sync.max_read_errors = random.Pick<uint64_t>({1, 4, 20});
  if (!co_await owner.Configure(settings)) co_return;
  const uint64_t most =
      co_await Scatter(runner, owner.drive_table().redundancy());
  runner.report.Count(Event::kManyBadSectors,
                      most > settings.sync.max_read_errors);
  // With no journal, a cut would put the parity in doubt.
  if (owner.drive_table().trusted_journals() > 0) RiskCut(owner);
  io::TaskGroup load(runner.loop);
  if (random.OneIn(2)) load.Spawn(Work(owner));
  if (random.OneIn(2)) co_await owner.CheckParity();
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

Task<> BadSectors(ScenarioRunner& runner) {
  if (runner.machine.config.geometry.level != raid::Level::kRaid6 ||
      runner.random.OneIn(2)) {
    co_await runner.Run(std::bind_front(MeetBadSectors, std::ref(runner)),
                        End::kStop);
    co_return;
  }
  const bool journal = runner.machine.drive_table.trusted_journals() > 0;
  co_await runner.Run(RestoreAndTouch, journal ? End::kStop : End::kCut);
  if (runner.report.failure()) co_return;
  // One that came back in that run has not been stopped, and is needed.
  for (Drive* drive : runner.Trusted(DriveRole::kJournal)) {
    if (journal) runner.machine.drive_table.Lose(*drive);
  }
  runner.report.Count(Event::kBadSectorsInResync,
                      co_await Scatter(runner, 1) > 0);
}

}  // namespace nbdraid::crashtest
