#include <array>
#include <optional>
#include <utility>

#include "absl/strings/str_cat.h"
#include "control/md_attributes.h"
#include "control/rows.h"
#include "io/status_macros.h"

namespace nbdraid::control {
namespace {

using raid::SyncSettings;

constexpr std::array<absl::string_view, 6> kActions = {
    "idle", "frozen", "resync", "recover", "check", "repair"};
constexpr uint64_t kMaxSpeed = (uint64_t{1} << 32) - 1;
constexpr uint64_t kMaxSector = kNoLimit / io::kSectorSize;

// A number, or nothing for the word `unset`.
absl::Status ParseOptional(absl::string_view text, absl::string_view unset,
                           uint64_t min, uint64_t max,
                           std::optional<uint64_t>& value) {
  if (text == unset) {
    value.reset();
    return absl::OkStatus();
  }
  const absl::StatusOr<uint64_t> number = ParseNumber(text, min, max);
  if (!number.ok()) {
    return absl::InvalidArgumentError(
        absl::StrCat(number.status().message(), ", or ", unset));
  }
  value = *number;
  return absl::OkStatus();
}

Attribute SpeedLimit(std::string path, std::string help,
                     std::optional<uint64_t> SyncSettings::* field,
                     uint64_t system) {
  return {.path = std::move(path),
          .help = std::move(help),
          .show =
              [=](const View& view) {
                const std::optional<uint64_t> local =
                    view.all.tunables.array.sync.*field;
                return absl::StrCat(local.value_or(system),
                                    local ? " (local)" : " (system)");
              },
          .tune =
              [=](absl::string_view text, Tunables& tunables) {
                return ParseOptional(text, "system", 1, kMaxSpeed,
                                     tunables.array.sync.*field);
              }};
}

Attribute SyncAction() {
  return {
      .path = "md/sync_action",
      .help =
          "`idle`, `frozen`, `resync`, `recover`, `check` or `repair`. "
          "Write `check` to count mismatches, `repair` to mend them, "
          "`idle` to stop, or `frozen` to let nothing start.",
      .show =
          [](const View& v) { return SyncActionName(v.all.array.sync.action); },
      .tune = [](absl::string_view text,
                 Tunables&) { return ParseChoice(text, kActions).status(); },
      .act =
          [](Target target, const std::string& text) {
            return target.array.SetSyncAction(
                static_cast<raid::SyncAction>(*ParseChoice(text, kActions)));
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

Attribute SyncMin() {
  Attribute row = NumberSetting(
      "md/sync_min",
      "The sector of each member at which a check or repair starts.",
      [](raid::Settings& s) -> uint64_t& { return s.sync.min_sector; }, 0,
      kMaxSector);
  row.transient = true;
  return row;
}

Attribute SyncMax() {
  return {.path = "md/sync_max",
          .help =
              "The sector of each member at which a sync waits until this is "
              "raised, or `max`.",
          .show =
              [](const View& v) {
                const std::optional<uint64_t> max =
                    v.all.tunables.array.sync.max_sector;
                return max ? absl::StrCat(*max) : "max";
              },
          .tune =
              [](absl::string_view text, Tunables& tunables) {
                return ParseOptional(text, "max", 0, kMaxSector,
                                     tunables.array.sync.max_sector);
              },
          .transient = true};
}

}  // namespace

std::string SyncActionName(raid::SyncAction action) {
  return std::string(kActions[static_cast<size_t>(action)]);
}

bool IsSyncing(const raid::SyncStatus& sync) {
  return sync.action != raid::SyncAction::kIdle &&
         sync.action != raid::SyncAction::kFrozen;
}

double SyncFraction(const raid::SyncStatus& sync) {
  if (!IsSyncing(sync)) return 1;
  if (sync.total_sectors == 0) return 0;
  return static_cast<double>(sync.done_sectors) /
         static_cast<double>(sync.total_sectors);
}

Attributes SyncAttributes() {
  return {
      SyncAction(),
      Text("md/last_sync_action",
           "The latest to have started: `none`, `resync`, `recovery`, `check` "
           "or `repair`.",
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
      SpeedLimit("md/sync_speed_min",
                 "The speed that a sync keeps up when clients are busy, in KiB "
                 "a second. `system` restores the default.",
                 &SyncSettings::speed_min, raid::kDefaultSyncSpeedMin),
      SpeedLimit("md/sync_speed_max",
                 "The speed that a sync never exceeds, in KiB a second. "
                 "`system` restores the default.",
                 &SyncSettings::speed_max, raid::kDefaultSyncSpeedMax),
      SyncMin(),
      SyncMax(),
      Number(
          "md/mismatch_cnt",
          "Sectors whose parity did not match in the latest check or repair.",
          [](const View& v) { return v.all.array.sync.mismatch_sectors; },
          "mismatch_sectors"),
      NumberSetting(
          "md/max_read_errors",
          "A member with more read errors than this is failed. Its count is "
          "halved every hour.",
          [](raid::Settings& s) -> uint64_t& { return s.sync.max_read_errors; },
          0, INT32_MAX),
  };
}

}  // namespace nbdraid::control
