#ifndef NBDRAID_TOOLS_LAUNCH_HANDOVER_H_
#define NBDRAID_TOOLS_LAUNCH_HANDOVER_H_

#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "attach/device_id.h"
#include "tools/launch/process_id.h"

namespace nbdraid::tools {

// What a server leaves for the next one. It is in the array's directory for as
// long as the array must come back: while it is attached, and during --restart.
// Other versions read it, so a field keeps its meaning and new ones are
// optional.
struct Handover {
  bool operator==(const Handover&) const = default;

  // The command that starts the next server, with `more` flags.
  std::vector<std::string> Command(std::vector<std::string> more) const;

  std::string program;
  std::vector<std::string> flags;
  std::vector<std::string> devices;

  // What the devices must turn out to hold.
  std::string identity;
  uint64_t size = 0;

  std::optional<attach::DeviceId> attached;
  ProcessId keeper;        // Who will run the command.
  bool requested = false;  // By --restart.
};

// NotFound if there is none.
absl::StatusOr<Handover> ReadHandover(const std::string& array);
// Atomic.
absl::Status WriteHandover(const std::string& array, const Handover& handover);
void RemoveHandover(const std::string& array);

// Whether a keeper will start a server if the array has none.
bool IsKept(const std::string& array);

}  // namespace nbdraid::tools

#endif  // NBDRAID_TOOLS_LAUNCH_HANDOVER_H_
