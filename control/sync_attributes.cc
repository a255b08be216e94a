#include <optional>
#include <utility>

#include "absl/strings/str_cat.h"
#include "control/md_words.h"
#include "control/rows.h"
#include "control/sections.h"
#include "control/setting.h"

namespace nbdraid::control {
namespace {

using raid::SyncSettings;

constexpr uint64_t kMaxSpeed = (uint64_t{1} << 32) - 1;
constexpr uint64_t kMaxSector = kNoLimit / io::kSectorSize;

Form<std::optional<uint64_t>> SpeedLimit(uint64_t system) {
  return {[=](std::optional<uint64_t> local) {
            return absl::StrCat(local.value_or(system),
                                local ? " (local)" : " (system)");
          },
          CountOr("system", 1, kMaxSpeed).parse};
}

Attribute Transient(Attribute row) {
  row.transient = true;
  return row;
}

Attribute SyncAction() {
  return {
      .path = "md/sync_action",
      .help =
          "`idle`, `frozen`, `resync`, `recover`, `check`, `repair` or `mend`. "
          "Write `check` to count mismatches, `repair` to put them right, "
          "`mend` to do so and rewrite every suspect block of a RAID 6, `idle` "
          "to stop, or `frozen` to let nothing start.",
      .show =
          [](const View& v) { return SyncActionName(v.all.array.sync.action); },
      .tune = OneOf(kSyncActions),
      .act =
          [](Target target, const std::string& text) {
            return target.array.SetSyncAction(static_cast<raid::SyncAction>(
                *ParseChoice(text, kSyncActions)));
          },
      .metric = Metric{.name = "syncing", .value = [](const View& v) {
                         return IsSyncing(v.all.array.sync);
                       }}};
}

std::string ShowLastAction(const View& view) {
  const raid::SyncAction last = view.all.array.sync.last_action;
  if (last == raid::SyncAction::kIdle) return "none";
  return last == raid::SyncAction::kRecover ? "recovery" : SyncActionName(last);
}

std::string ShowCompleted(const View& view) {
  const raid::SyncStatus& sync = view.all.array.sync;
  if (!IsSyncing(sync)) return "none";
  return absl::StrCat(sync.done_sectors, " / ", sync.total_sectors);
}

std::string ShowSpeed(const View& view) {
  const raid::SyncStatus& sync = view.all.array.sync;
  return IsSyncing(sync) ? absl::StrCat(sync.speed) : "none";
}

}  // namespace

Attributes SyncAttributes() {
  return {
      SyncAction(),
      Text("md/last_sync_action",
           "The latest to have started: `none`, `resync`, `recovery`, `check`, "
           "`repair` or `mend`.",
           ShowLastAction),
      Number(
          "md/sync_runs",
          "Resyncs, rebuilds and scrubs started by this server.",
          [](const View& v) -> uint64_t { return v.all.array.sync.runs; },
          "sync_runs_total"),
      {.path = "md/sync_completed",
       .help = "How far the sync has come, as `DONE / TOTAL` in sectors of a "
               "member, or `none`.",
       .show = ShowCompleted,
       .metric = Metric{.name = "sync_completed_ratio",
                        .value =
                            [](const View& v) {
                              return SyncFraction(v.all.array.sync);
                            }}},
      {.path = "md/sync_speed",
       .help = "The sync's recent speed, in KiB a second on each member, or "
               "`none`.",
       .show = ShowSpeed,
       .metric = Metric{.name = "sync_speed_bytes",
                        .value =
                            [](const View& v) {
                              return IsSyncing(v.all.array.sync)
                                         ? v.all.array.sync.speed * io::kKiB
                                         : 0;
                            }}},
      Setting("md/sync_speed_min",
              "The speed that a sync keeps up when clients are busy, in KiB a "
              "second. `system` restores the default.",
              &SyncSettings::speed_min, SpeedLimit(raid::kDefaultSyncSpeedMin)),
      Setting("md/sync_speed_max",
              "The speed that a sync never exceeds, in KiB a second. `system` "
              "restores the default.",
              &SyncSettings::speed_max, SpeedLimit(raid::kDefaultSyncSpeedMax)),
      Transient(Setting(
          "md/sync_min",
          "The sector of each member at which a check or repair starts.",
          &SyncSettings::min_sector, Count(0, kMaxSector))),
      Transient(Setting("md/sync_max",
                        "The sector of each member at which a sync waits until "
                        "this is raised, or `max`.",
                        &SyncSettings::max_sector,
                        CountOr("max", 0, kMaxSector))),
      Number(
          "md/mismatch_cnt",
          "Sectors whose parity did not match in the latest check or repair.",
          [](const View& v) { return v.all.array.sync.mismatch_sectors; },
          "mismatch_sectors"),
      Setting("md/max_read_errors",
              "A member with more read errors than this is replaced as soon as "
              "there is a spare. Its count is halved every hour.",
              &SyncSettings::max_read_errors, Count(0, INT32_MAX)),
  };
}

}  // namespace nbdraid::control
