#ifndef NBDRAID_TOOLS_CLI_MANAGE_MISSING_DEVICES_H_
#define NBDRAID_TOOLS_CLI_MANAGE_MISSING_DEVICES_H_

#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "tools/cli/command/command.h"

namespace nbdraid::tools {

// For --re-add missing: the former members of a running array, among the
// devices that its server has had and those that the configuration allows.
absl::StatusOr<std::vector<std::string>> FindMissing(const Command& command,
                                                     const std::string& array);

// Says so if the configuration would not find a device that has been added.
void WarnIfUnlisted(const Command& command, const std::string& array,
                    const std::string& device);

}  // namespace nbdraid::tools

#endif  // NBDRAID_TOOLS_CLI_MANAGE_MISSING_DEVICES_H_
