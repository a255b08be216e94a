#ifndef NBDRAID_TOOLS_CLI_DEVICES_MODES_H_
#define NBDRAID_TOOLS_CLI_DEVICES_MODES_H_

#include "tools/cli/command/command.h"
#include "tools/cli/command/outcome.h"

namespace nbdraid::tools {

// The modes that work on devices, with no server.
Outcome RunExamine(const Command& command);
Outcome RunExamineJournal(const Command& command);
Outcome RunExamineBadBlocks(const Command& command);
Outcome RunExamineBitmap(const Command& command);
Outcome RunZeroSuperblock(const Command& command);

}  // namespace nbdraid::tools

#endif  // NBDRAID_TOOLS_CLI_DEVICES_MODES_H_
