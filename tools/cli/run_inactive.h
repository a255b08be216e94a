#ifndef NBDRAID_TOOLS_CLI_RUN_INACTIVE_H_
#define NBDRAID_TOOLS_CLI_RUN_INACTIVE_H_

#include "tools/cli/command/command.h"
#include "tools/cli/command/outcome.h"

namespace nbdraid::tools {

// --run by itself. It is here since it parses an earlier command line.
Outcome RunInactive(const Command& command);

}  // namespace nbdraid::tools

#endif  // NBDRAID_TOOLS_CLI_RUN_INACTIVE_H_
