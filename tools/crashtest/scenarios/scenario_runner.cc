#include "tools/crashtest/scenarios/scenario_runner.h"

#include <algorithm>
#include <memory>
#include <utility>

namespace nbdraid::crashtest {

using io::Task;

Task<bool> ScenarioRunner::Run(Step step, End end,
                               std::optional<uint64_t> cut_after) {
  if (report.failure()) co_return false;
  ServerRun server_run(loop, random, report, {});
  if (cut_after) server_run.CutAfter(*cut_after);
  const RunContext context{loop, random, report, server_run, machine};
  const std::unique_ptr<tools::Stack> stack = co_await Start(context, mode);
  if (stack != nullptr) {
    Operator owner(context, *stack);
    server_run.OnCut([&] { owner.Observe(); });
    co_await step(owner);
    if (end == End::kCut || (end == End::kEither && random.OneIn(2)))
      server_run.Cut();
    co_await owner.Stop();
    server_run.Cut();
  }
  if (!server_run.on() && !report.failure())
    machine.Crash(/*kill=*/random.OneIn(4) && machine.CanBeKilled(), random,
                  report);
  co_return stack != nullptr;
}

Task<bool> ScenarioRunner::Try(Step step, End end) {
  mode.tentative = true;
  const bool started = co_await Run(std::move(step), end);
  mode.tentative = false;
  co_return started;
}

Drive& ScenarioRunner::Named(const Drive& namesake) {
  return *std::ranges::find_if(
      machine.drive_table.drives(), [&](const Drive& drive) {
        return drive.disk.info().name == namesake.disk.info().name;
      });
}

Task<> Tune(Operator& owner) {
  co_await owner.Configure(DrawSettings(
      owner.context().random, owner.drive_table().trusted_journals() > 0));
}

Task<> DelayWriteBack(Operator& owner) {
  if (owner.drive_table().trusted_journals() == 0) co_return;
  co_await owner.Configure(
      {.journal_mode = raid::JournalMode::kWriteBack,
       .stripe_cache_rows = raid::kMinStripeCacheRows,
       .dirty_limit = 8 * io::kMiB,
       .writeback = {.high_watermark = 100, .running = false}});
}

Task<> Work(Operator& owner) {
  const RunContext& context = owner.context();
  return owner.client().Run(RequestMix::Draw(
      context.random, context.machine.config.stripe_sectors()));
}

Task<> TuneAndWork(Operator& owner) {
  co_await Tune(owner);
  co_await Work(owner);
}

Task<> FillLog(Operator& owner) {
  co_await (owner.context().random.OneIn(2) ? DelayWriteBack(owner)
                                            : Tune(owner));
  co_await Work(owner);
}

Task<> ReadStrictly(Operator& owner) {
  co_await Client(owner.context().client_context(), owner.array()).ReadAll();
}

Task<bool> Wait(Operator& owner, absl::Duration time) {
  if (owner.context().server_run.on())
    co_await owner.context().loop.Sleep(time);
  co_return owner.context().server_run.on();
}

void RiskCut(Operator& owner) {
  io::RandomSource& random = owner.context().random;
  if (random.OneIn(3)) owner.context().server_run.CutAfter(random.Skewed(500));
}

Sectors PageSectors(uint64_t page) {
  return {page * raid::kSectorsPerPage, raid::kSectorsPerPage};
}

Task<raid::Superblock> Peek(ScenarioRunner& runner, const Drive& drive) {
  io::SimulatedDisk copy = drive.disk.CopyAs(drive.disk.info().name);
  Report quiet = runner.report.Aside();
  ServerRun server_run(runner.loop, runner.random, quiet,
                       {.slowest_microseconds = 1, .traced = false});
  const raid::DevicePtr device = server_run.Attach(copy);
  const absl::StatusOr<raid::Superblock> superblock =
      co_await raid::ReadSuperblock(*device);
  if (!superblock.ok()) runner.report.Fail("%s", superblock.status().message());
  co_return superblock.value_or(raid::Superblock{});
}

Task<uint64_t> OffsetOf(ScenarioRunner& runner, const Drive& member,
                        raid::Row row) {
  const raid::Superblock superblock = co_await Peek(runner, member);
  co_return superblock.data_offset* io::kSectorSize +
      row.value() * io::kPageSize;
}

}  // namespace nbdraid::crashtest
