#ifndef NBDRAID_TOOLS_CLI_START_LAUNCHER_H_
#define NBDRAID_TOOLS_CLI_START_LAUNCHER_H_

#include "absl/status/statusor.h"
#include "tools/cli/command/command.h"
#include "tools/cli/command/outcome.h"
#include "tools/launch/server_options.h"

namespace nbdraid::tools {

// The command's options, with its first operand as the array and the rest as
// devices.
absl::StatusOr<ServerOptions> NamedServer(const Command& command,
                                          StartMode mode);

// Runs the nbdraidd that is beside this program, and returns once it serves or
// has said why not. In the foreground this process becomes the server.
Outcome LaunchServer(ServerOptions options);

}  // namespace nbdraid::tools

#endif  // NBDRAID_TOOLS_CLI_START_LAUNCHER_H_
