#ifndef NBDRAID_TOOLS_CLI_MONITOR_MONITOR_H_
#define NBDRAID_TOOLS_CLI_MONITOR_MONITOR_H_

#include "tools/cli/command/command.h"
#include "tools/cli/command/outcome.h"

namespace nbdraid::tools {

Outcome RunMonitor(const Command& command);

}  // namespace nbdraid::tools

#endif  // NBDRAID_TOOLS_CLI_MONITOR_MONITOR_H_
