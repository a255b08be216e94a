#include "tools/crashtest/scenarios/restore.h"

#include <algorithm>
#include <utility>
#include <vector>

#include "tools/crashtest/array/incidents.h"
#include "tools/crashtest/array/probe.h"

namespace nbdraid::crashtest {
namespace {

using io::Task;

// Time for the array to notice that its devices work again.
constexpr absl::Duration kGrace = absl::Minutes(1);

// Runs a command for whose failure there is no excuse.
Task<bool> Insist(Operator& owner, const char* what,
                  Task<absl::Status> command) {
  const RunContext& context = owner.context();
  if (!context.server_run.on()) co_return false;
  context.report.Trace("  owner > %s", what);
  const absl::Status status = co_await command;
  if (context.server_run.on() && !status.ok()) {
    context.report.Fail("%s fails though the trouble is over: %s", what,
                        status.ToString());
  }
  co_return context.server_run.on();
}

Task<bool> ReplaceMembers(Operator& owner) {
  if (!co_await owner.WaitForSync()) co_return false;
  const raid::ArrayStatus status = owner.array().Status();
  int wanted = status.degraded;
  for (const raid::DeviceStatus& device : status.devices)
    wanted += device.wants_replacement ? 1 : 0;
  for (; wanted > 0; --wanted) {
    Drive& drive = owner.drive_table().NewDrive(DriveRole::kMember,
                                                owner.context().random);
    if (!co_await Insist(owner, "add", owner.array().Add(Plug(owner, drive))))
      co_return false;
  }
  co_return co_await owner.WaitForSync();
}

void ExpectWhole(Operator& owner) {
  Report& report = owner.context().report;
  const raid::ArrayStatus status = owner.array().Status();
  if (!status.journal.lost.empty())
    report.Fail("data is listed as lost, though the journal still has it");
  if (status.degraded > 0 || status.sync.resync_pending)
    report.Fail("the array is idle, and has not got its redundancy back");
  if (status.sync.mismatch_sectors > 0)
    report.Fail("parity is wrong in %d sectors", status.sync.mismatch_sectors);
  for (const raid::DeviceStatus& device : status.devices) {
    if (device.role == raid::DeviceRole::kActive && !device.bad_blocks.empty())
      report.Fail("%s still lists bad blocks after a check", device.name);
  }
}

Task<> ReadWhatIsLeft(Operator& owner) {
  co_await owner.client().ReadAll();
  co_await owner.Drain();
  co_await owner.WaitForSync();
  co_await owner.client().ReadAll();
}

}  // namespace

Task<> Restore(Operator& owner) {
  co_await ReadStrictly(owner);
  if (!co_await Insist(owner, "drain", owner.array().Drain()) ||
      !co_await ReplaceMembers(owner)) {
    co_return;
  }
  // The check may itself find that a member has to go.
  if (!owner.context().machine.config.plain() &&
      (!co_await Insist(
           owner, "check",
           owner.array().SetSyncAction(raid::SyncAction::kCheck)) ||
       !co_await ReplaceMembers(owner))) {
    co_return;
  }
  ExpectWhole(owner);
}

Task<> RestoreIfRunning(Operator& owner) {
  if (!co_await Wait(owner, kGrace)) co_return;
  const raid::ArrayStatus status = owner.array().Status();
  // A degraded array keeps a failed journal's log for the next start to replay.
  if (status.failed || (status.degraded > 0 && (status.sync.resync_pending ||
                                                status.journal.halted))) {
    co_return;
  }
  co_await Restore(owner);
}

Task<> CheckRecoverable(ScenarioRunner& runner) {
  runner.report.Trace("--- the trouble is over");
  if (!runner.machine.unreadable.empty()) {
    co_await runner.Run(ReadWhatIsLeft, ScenarioRunner::End::kCut);
    co_return;
  }
  while (runner.random.OneIn(3)) {
    const uint64_t requests = 20 * runner.machine.drive_table.drives().size();
    co_await runner.Run(Restore, ScenarioRunner::End::kCut,
                        runner.random.Between(1, requests));
    runner.report.Count(Event::kInRestore);
  }
  co_await runner.Run(Restore, ScenarioRunner::End::kStop);
  if (runner.report.failure()) co_return;
  Machine copy = runner.machine;
  for (Drive& drive : copy.drive_table.drives()) drive.away = !drive.trusted();
  std::vector<Drive*> members =
      copy.drive_table.Select(DriveRole::kMember, DriveState::kTrusted);
  runner.random.Shuffle(members);
  members.resize(copy.config.geometry.parity_members());
  for (Drive* member : members) copy.drive_table.Lose(*member);
  co_await RunProbe(runner.loop, runner.random, runner.report, std::move(copy),
                    {.mode = {.read_only = true, .excuse_nothing = true}});
  runner.report.Count(Event::kRecovered, !runner.report.failure());
}

}  // namespace nbdraid::crashtest
