#ifndef NBDRAID_TOOLS_CLI_LAUNCHER_H_
#define NBDRAID_TOOLS_CLI_LAUNCHER_H_

#include "tools/cli/modes.h"
#include "tools/server_options.h"

namespace nbdraid::tools {

// Runs the nbdraidd that is beside this program, and returns once it serves or
// has said why not. In the foreground this process becomes the server.
Outcome LaunchServer(ServerOptions options);

}  // namespace nbdraid::tools

#endif  // NBDRAID_TOOLS_CLI_LAUNCHER_H_
