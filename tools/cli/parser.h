#ifndef NBDRAID_TOOLS_CLI_PARSER_H_
#define NBDRAID_TOOLS_CLI_PARSER_H_

#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "tools/cli/command/command.h"

namespace nbdraid::tools {

// `arguments` is without the program's name. The result has a mode, unless it
// asks for help or the version. Errors are InvalidArgument.
absl::StatusOr<Command> ParseCommandLine(
    const std::vector<std::string>& arguments);

}  // namespace nbdraid::tools

#endif  // NBDRAID_TOOLS_CLI_PARSER_H_
