#ifndef NBDRAID_TOOLS_CLI_CLIENT_CHOSEN_ARRAYS_H_
#define NBDRAID_TOOLS_CLI_CLIENT_CHOSEN_ARRAYS_H_

#include <functional>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "tools/cli/command/command.h"
#include "tools/cli/command/outcome.h"

namespace nbdraid::tools {

// The arrays whose servers are alive.
std::vector<std::string> RunningArrays();

// The arrays that are the command's operands, or for --scan the running ones,
// each after those whose exports are its devices.
absl::StatusOr<std::vector<std::string>> ChosenArrays(const Command& command);

// Runs `job` on each of them, prints its errors, and gives the exit status.
Outcome ForEachArray(
    const Command& command,
    const std::function<absl::Status(const std::string&)>& job);

}  // namespace nbdraid::tools

#endif  // NBDRAID_TOOLS_CLI_CLIENT_CHOSEN_ARRAYS_H_
