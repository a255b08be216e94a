#ifndef NBDRAID_TOOLS_CLI_BOOT_MODES_H_
#define NBDRAID_TOOLS_CLI_BOOT_MODES_H_

#include "tools/cli/command/command.h"
#include "tools/cli/command/outcome.h"

namespace nbdraid::tools {

// enable.cc
Outcome RunEnable(const Command& command);
Outcome RunDisable(const Command& command);

Outcome RunIncremental(const Command& command);

}  // namespace nbdraid::tools

#endif  // NBDRAID_TOOLS_CLI_BOOT_MODES_H_
