#include "tools/cli/monitor/events.h"

#include <algorithm>
#include <utility>

#include "absl/strings/numbers.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_format.h"
#include "absl/strings/str_split.h"
#include "absl/strings/strip.h"

namespace nbdraid::tools {
namespace {

using State = Health::State;

uint64_t ToNumber(absl::string_view text) {
  uint64_t number = 0;
  return absl::SimpleAtoi(text, &number) ? number : 0;
}

Event Finished(const Health& now) {
  if (now.mismatches == 0) return {.name = "RebuildFinished"};
  return {
      "RebuildFinished",
      absl::StrCat(" mismatches found: ", now.mismatches, " (on raid level ",
                   absl::StripPrefix(now.level, "raid"), ")")};
}

void AddDamage(const Health& before, const Health& now,
               std::vector<Event>& events) {
  if (now.bad_rows > before.bad_rows)
    events.push_back(
        {"BadBlocks",
         absl::StrCat(" rows without full redundancy: ", now.bad_rows)});
  if (now.lost_bytes > before.lost_bytes)
    events.push_back(
        {"DataLost", absl::StrCat(" unreadable bytes: ", now.lost_bytes)});
  for (const std::string& path : now.worn) {
    if (!before.worn.contains(path))
      events.push_back({"WantReplacement", path});
  }
}

}  // namespace

Health Health::FromAttributes(
    const std::map<std::string, std::string>& values) {
  const auto get = [&](const std::string& path) {
    return values.contains(path) ? values.at(path) : "";
  };
  Health health = {.level = get("md/level"),
                   .degraded = get("md/degraded") != "0" ||
                               get("md/journal_failed") == "1" ||
                               get("md/journal_degraded") == "1",
                   .sync_runs = ToNumber(get("md/sync_runs")),
                   .mismatches = ToNumber(get("md/mismatch_cnt")),
                   .bad_rows = ToNumber(get("md/bad_rows")),
                   .lost_bytes = ToNumber(get("md/lost_data"))};
  if (const std::string completed = get("md/sync_completed");
      completed != "none") {
    const std::pair<std::string, std::string> sectors =
        absl::StrSplit(completed, " / ");
    health.sync_percent = 100 * ToNumber(sectors.first) /
                          std::max<uint64_t>(ToNumber(sectors.second), 1);
  }
  if (!get("cache/failure").empty()) health.failed_cache = get("cache/device");
  for (const auto& [path, value] : values) {
    if (!path.starts_with("md/dev-") || !path.ends_with("/state")) continue;
    const std::string directory(absl::StripSuffix(path, "state"));
    const State state = value == "faulty"            ? State::kFaulty
                        : value == "journal"         ? State::kJournal
                        : value.starts_with("spare") ? State::kSpare
                                                     : State::kActive;
    health.devices[get(directory + "path")] = state;
    if (value.ends_with("want_replacement") &&
        ToNumber(get(directory + "errors")) >
            ToNumber(get("md/max_read_errors")))
      health.worn.insert(get(directory + "path"));
    if (state == State::kSpare && get(directory + "slot") == "none")
      ++health.spares;
  }
  return health;
}

std::vector<Event> FirstEvents(const Health& now, uint32_t expected_spares) {
  std::vector<Event> events;
  if (now.degraded) events.push_back({.name = "DegradedArray"});
  if (now.spares < expected_spares) events.push_back({.name = "SparesMissing"});
  if (!now.failed_cache.empty())
    events.push_back({"FailCache", now.failed_cache});
  AddDamage({}, now, events);
  return events;
}

std::vector<Event> EventsBetween(const Health& before, const Health& now,
                                 uint32_t increment) {
  std::vector<Event> events;
  // A whole sync may have come and gone between the looks. So may the
  // server, which starts the count again.
  const bool new_sync = now.sync_runs != before.sync_runs && now.sync_runs > 0;
  if (before.sync_percent && (new_sync || !now.sync_percent))
    events.push_back(Finished(now));
  for (const auto& [path, state] : before.devices) {
    // A device may have failed and been removed between the looks, too. Only a
    // spare or a journal can be removed while it works.
    const bool lost =
        now.devices.contains(path)
            ? now.devices.at(path) == State::kFaulty
            : state == State::kActive || (state == State::kJournal &&
                                          now.degraded && !before.degraded);
    if (lost && state != State::kFaulty)
      events.push_back({state == State::kSpare ? "FailSpare" : "Fail", path});
  }
  if (!now.failed_cache.empty() && now.failed_cache != before.failed_cache)
    events.push_back({"FailCache", now.failed_cache});
  AddDamage(before, now, events);
  if (new_sync) {
    events.push_back({.name = "RebuildStarted"});
    if (!now.sync_percent) events.push_back(Finished(now));
  } else if (before.sync_percent && now.sync_percent &&
             *now.sync_percent / increment > *before.sync_percent / increment) {
    events.push_back(
        {.name = absl::StrFormat("Rebuild%02d", *now.sync_percent)});
  }
  for (const auto& [path, state] : now.devices) {
    const bool as_before =
        before.devices.contains(path) && before.devices.at(path) == state;
    if ((state == State::kActive || state == State::kJournal) && !as_before)
      events.push_back({"SpareActive", path});
  }
  return events;
}

}  // namespace nbdraid::tools
