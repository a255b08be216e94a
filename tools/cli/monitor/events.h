#ifndef NBDRAID_TOOLS_CLI_MONITOR_EVENTS_H_
#define NBDRAID_TOOLS_CLI_MONITOR_EVENTS_H_

#include <cstdint>
#include <map>
#include <optional>
#include <set>
#include <string>
#include <vector>

namespace nbdraid::tools {

// What --monitor sees of an array at one look.
struct Health {
  static Health FromAttributes(
      const std::map<std::string, std::string>& values);

  enum class State : uint8_t { kActive, kJournal, kSpare, kFaulty };

  std::string level;
  bool degraded = false;                 // A lost journal counts.
  std::optional<uint32_t> sync_percent;  // Set while a sync runs.
  uint64_t sync_runs = 0;
  uint64_t mismatches = 0;
  uint64_t bad_rows = 0;
  uint64_t lost_bytes = 0;
  uint32_t spares = 0;
  std::set<std::string> worn;  // Members that want to be replaced, by path.
  std::map<std::string, State> devices;  // By path. Journals too.
  std::string failed_cache;  // Its path, if it has turned itself off.
};

struct Event {
  bool operator==(const Event&) const = default;

  std::string name;    // mdadm's, or one of ours.
  std::string detail;  // A device, or nothing.
};

// For an array that is seen for the first time.
std::vector<Event> FirstEvents(const Health& now, uint32_t expected_spares);

// For what happened between two looks. RebuildNN comes every `increment`
// percent.
std::vector<Event> EventsBetween(const Health& before, const Health& now,
                                 uint32_t increment);

}  // namespace nbdraid::tools

#endif  // NBDRAID_TOOLS_CLI_MONITOR_EVENTS_H_
