#ifndef NBDRAID_TOOLS_CLI_START_MODES_H_
#define NBDRAID_TOOLS_CLI_START_MODES_H_

#include "tools/cli/command/command.h"
#include "tools/cli/command/outcome.h"

namespace nbdraid::tools {

// The modes that start a server. Each has a file of its name.
Outcome RunCreate(const Command& command);
Outcome RunAssemble(const Command& command);
Outcome RunBuild(const Command& command);

}  // namespace nbdraid::tools

#endif  // NBDRAID_TOOLS_CLI_START_MODES_H_
