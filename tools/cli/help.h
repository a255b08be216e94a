#ifndef NBDRAID_TOOLS_CLI_HELP_H_
#define NBDRAID_TOOLS_CLI_HELP_H_

#include <optional>
#include <string>

#include "tools/cli/command/command.h"

namespace nbdraid::tools {

// The help for one mode, or the list of modes.
std::string HelpText(std::optional<Mode> mode);

}  // namespace nbdraid::tools

#endif  // NBDRAID_TOOLS_CLI_HELP_H_
