#ifndef NBDRAID_TOOLS_CLI_MANAGE_MODES_H_
#define NBDRAID_TOOLS_CLI_MANAGE_MODES_H_

#include <string>

#include "tools/cli/command/command.h"
#include "tools/cli/command/outcome.h"

namespace nbdraid::tools {

// The modes that talk to a running server. Each of these has a file of its
// name.
Outcome RunManage(const Command& command);
Outcome RunStop(const Command& command);
Outcome RunDetail(const Command& command);
Outcome RunStatus(const Command& command);
Outcome RunWait(const Command& command);
Outcome RunWaitClean(const Command& command);
Outcome RunQuery(const Command& command);

// Tells the user how many clients a stop or a restart has closed.
void SayClosed(const std::string& array, const std::string& clients);

// attach.cc
Outcome RunAttach(const Command& command);
Outcome RunDetach(const Command& command);
Outcome RunRestart(const Command& command);

// attribute_modes.cc
Outcome RunGet(const Command& command);
Outcome RunSet(const Command& command);
Outcome RunAction(const Command& command);
Outcome RunReadOnly(const Command& command);
Outcome RunReadWrite(const Command& command);

}  // namespace nbdraid::tools

#endif  // NBDRAID_TOOLS_CLI_MANAGE_MODES_H_
