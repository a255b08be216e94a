#include "tools/crashtest/scenarios/scene.h"

#include <algorithm>
#include <memory>
#include <utility>

namespace nbdraid::crashtest {

using io::Task;

Task<bool> Scene::Run(Act act, End end, std::optional<uint64_t> cut_after) {
  if (report.failure()) co_return false;
  Boot boot(loop, dice, report, {});
  if (cut_after) boot.CutAfter(*cut_after);
  const Stage stage{loop, dice, report, boot, site};
  const std::unique_ptr<tools::Stack> stack = co_await Start(stage, mode);
  if (stack != nullptr) {
    Operator owner(stage, *stack);
    boot.OnCut([&] { owner.Observe(); });
    co_await act(owner);
    if (end == End::kCut || (end == End::kEither && dice.OneIn(2))) boot.Cut();
    co_await owner.Stop();
    boot.Cut();
  }
  if (!boot.on() && !report.failure())
    site.Crash(/*kill=*/dice.OneIn(4) && site.CanBeKilled(), dice, report);
  co_return stack != nullptr;
}

Task<bool> Scene::Try(Act act, End end) {
  mode.tentative = true;
  const bool started = co_await Run(std::move(act), end);
  mode.tentative = false;
  co_return started;
}

Drive& Scene::Named(const Drive& namesake) {
  return *std::ranges::find_if(site.roster.drives(), [&](const Drive& drive) {
    return drive.disk.info().name == namesake.disk.info().name;
  });
}

Task<> Tune(Operator& owner) {
  co_await owner.Configure(
      DrawSettings(owner.stage().dice, owner.roster().trusted_journals() > 0));
}

Task<> Hoard(Operator& owner) {
  if (owner.roster().trusted_journals() == 0) co_return;
  co_await owner.Configure(
      {.journal_mode = raid::JournalMode::kWriteBack,
       .stripe_cache_rows = raid::kMinStripeCacheRows,
       .dirty_limit = 8 * io::kMiB,
       .writeback = {.high_watermark = 100, .running = false}});
}

Task<> Work(Operator& owner) {
  const Stage& stage = owner.stage();
  return owner.client().Run(
      Load::Draw(stage.dice, stage.site.shape.stripe_sectors()));
}

Task<> TuneAndWork(Operator& owner) {
  co_await Tune(owner);
  co_await Work(owner);
}

Task<> FillLog(Operator& owner) {
  co_await (owner.stage().dice.OneIn(2) ? Hoard(owner) : Tune(owner));
  co_await Work(owner);
}

Task<> ReadStrictly(Operator& owner) {
  co_await Client(owner.stage().client_context(), owner.array()).ReadAll();
}

Task<bool> Wait(Operator& owner, absl::Duration time) {
  if (owner.stage().boot.on()) co_await owner.stage().loop.Sleep(time);
  co_return owner.stage().boot.on();
}

void RiskCut(Operator& owner) {
  Dice& dice = owner.stage().dice;
  if (dice.OneIn(3)) owner.stage().boot.CutAfter(dice.Skewed(500));
}

Sectors PageSectors(uint64_t page) {
  return {page * raid::kSectorsPerPage, raid::kSectorsPerPage};
}

Task<raid::Superblock> Peek(Scene& scene, const Drive& drive) {
  Disk copy = drive.disk.CopyAs(drive.disk.info().name);
  Report quiet = scene.report.Aside();
  Boot boot(scene.loop, scene.dice, quiet,
            {.slowest_microseconds = 1, .traced = false});
  const raid::DevicePtr device = boot.Attach(copy);
  const absl::StatusOr<raid::Superblock> superblock =
      co_await raid::ReadSuperblock(*device);
  if (!superblock.ok()) scene.report.Fail("%s", superblock.status().message());
  co_return superblock.value_or(raid::Superblock{});
}

Task<uint64_t> OffsetOf(Scene& scene, const Drive& member, raid::Row row) {
  const raid::Superblock superblock = co_await Peek(scene, member);
  co_return superblock.data_offset* io::kSectorSize +
      row.value() * io::kPageSize;
}

}  // namespace nbdraid::crashtest
