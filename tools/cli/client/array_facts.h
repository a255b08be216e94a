#ifndef NBDRAID_TOOLS_CLI_CLIENT_ARRAY_FACTS_H_
#define NBDRAID_TOOLS_CLI_CLIENT_ARRAY_FACTS_H_

#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "absl/status/statusor.h"

namespace nbdraid::tools {

// What a running array is, from requests that every release answers.
struct ArrayFacts {
  std::string name;
  std::string uuid;  // Empty for a plain volume.
  std::string level;
  uint64_t size_bytes = 0;
  int raid_devices = 0;
  int spares = 0;
  std::vector<std::string> devices;  // Faulty ones too.
};

absl::StatusOr<ArrayFacts> AskFacts(const std::string& array);

// The running array that has this UUID, if there is one.
std::optional<ArrayFacts> FindRunning(const std::string& uuid);

}  // namespace nbdraid::tools

#endif  // NBDRAID_TOOLS_CLI_CLIENT_ARRAY_FACTS_H_
