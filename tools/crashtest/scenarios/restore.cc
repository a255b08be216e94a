#include "tools/crashtest/scenarios/restore.h"

#include <algorithm>
#include <utility>
#include <vector>

#include "tools/crashtest/probe.h"
#include "tools/crashtest/stories.h"

namespace nbdraid::crashtest {
namespace {

using io::Task;

// Time for the array to notice that its devices work again.
constexpr absl::Duration kGrace = absl::Minutes(1);

// Runs a command for whose failure there is no excuse.
Task<bool> Insist(Operator& owner, const char* what,
                  Task<absl::Status> command) {
  const Stage& stage = owner.stage();
  if (!stage.boot.on()) co_return false;
  stage.report.Trace("  owner > %s", what);
  const absl::Status status = co_await command;
  if (stage.boot.on() && !status.ok()) {
    stage.report.Fail("%s fails though the trouble is over: %s", what,
                      status.ToString());
  }
  co_return stage.boot.on();
}

Task<bool> ReplaceMembers(Operator& owner) {
  if (!co_await owner.WaitForSync()) co_return false;
  const raid::ArrayStatus status = owner.array().Status();
  int wanted = status.degraded;
  for (const raid::DeviceStatus& device : status.devices)
    wanted += device.wants_replacement ? 1 : 0;
  for (; wanted > 0; --wanted) {
    Drive& drive = owner.roster().NewDrive(Use::kMember, owner.stage().dice);
    if (!co_await Insist(owner, "add", owner.array().Add(Plug(owner, drive))))
      co_return false;
  }
  co_return co_await owner.WaitForSync();
}

void ExpectWhole(Operator& owner) {
  Report& report = owner.stage().report;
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
  if (!owner.stage().site.shape.plain() &&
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

Task<> CheckRecoverable(Scene& scene) {
  scene.report.Trace("--- the trouble is over");
  if (!scene.site.unreadable.empty()) {
    co_await scene.Run(ReadWhatIsLeft, Scene::End::kCut);
    co_return;
  }
  while (scene.dice.OneIn(3)) {
    const uint64_t requests = 20 * scene.site.roster.drives().size();
    co_await scene.Run(Restore, Scene::End::kCut,
                       scene.dice.Between(1, requests));
    scene.report.Count(Event::kInRestore);
  }
  co_await scene.Run(Restore, Scene::End::kStop);
  if (scene.report.failure()) co_return;
  Site copy = scene.site;
  for (Drive& drive : copy.roster.drives()) drive.away = !drive.trusted();
  std::vector<Drive*> members =
      copy.roster.Select(Use::kMember, Standing::kTrusted);
  scene.dice.Shuffle(members);
  members.resize(copy.shape.geometry.parity_members());
  for (Drive* member : members) copy.roster.Lose(*member);
  co_await RunProbe(scene.loop, scene.dice, scene.report, std::move(copy),
                    {.mode = {.read_only = true, .excuse_nothing = true}});
  scene.report.Count(Event::kRecovered, !scene.report.failure());
}

}  // namespace nbdraid::crashtest
