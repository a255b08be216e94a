#ifndef NBDRAID_TOOLS_CLI_START_SUPERBLOCK_NAME_H_
#define NBDRAID_TOOLS_CLI_START_SUPERBLOCK_NAME_H_

#include <string>

#include "absl/status/statusor.h"
#include "tools/cli/command/command.h"

namespace nbdraid::tools {

// mdadm's "host:name", by which Linux knows an array to be this machine's own.
// An empty `name` is taken from the array's.
absl::StatusOr<std::string> SuperblockName(const Command& command,
                                           std::string name,
                                           const std::string& array);

}  // namespace nbdraid::tools

#endif  // NBDRAID_TOOLS_CLI_START_SUPERBLOCK_NAME_H_
