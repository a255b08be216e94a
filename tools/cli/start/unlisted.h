#ifndef NBDRAID_TOOLS_CLI_START_UNLISTED_H_
#define NBDRAID_TOOLS_CLI_START_UNLISTED_H_

#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "tools/cli/command/command.h"
#include "tools/config/config.h"

namespace nbdraid::tools {

// Lines for the arrays that are on the configuration's devices, but for those
// that it marks <ignore> or that its AUTO line denies.
absl::StatusOr<std::vector<ArrayConfig>> FindUnlistedArrays(
    const Command& command, const Config& config);

// Says so if the superblocks on `devices` know of others, and the configuration
// may be why those were not found.
void WarnOfUnlistedDevices(const Config& config, const ArrayConfig& array,
                           const std::vector<std::string>& devices);

}  // namespace nbdraid::tools

#endif  // NBDRAID_TOOLS_CLI_START_UNLISTED_H_
