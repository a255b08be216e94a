#ifndef NBDRAID_TOOLS_CLI_START_UPDATE_H_
#define NBDRAID_TOOLS_CLI_START_UPDATE_H_

#include "absl/status/statusor.h"
#include "tools/cli/command/command.h"
#include "tools/launch/server_options.h"

namespace nbdraid::tools {

// Refuses an --update that cannot be done, whatever the array. Else it gives
// the command without the --name or --uuid that is a new value, and selects
// nothing.
absl::StatusOr<Command> PrepareUpdate(Command command);

// Carries out --update, if there is one, on the devices of `options`.
absl::Status ApplyUpdate(const Command& command, ServerOptions& options);

}  // namespace nbdraid::tools

#endif  // NBDRAID_TOOLS_CLI_START_UPDATE_H_
