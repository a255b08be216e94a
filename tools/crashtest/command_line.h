#ifndef NBDRAID_TOOLS_CRASHTEST_COMMAND_LINE_H_
#define NBDRAID_TOOLS_CRASHTEST_COMMAND_LINE_H_

#include <string>

#include "absl/status/statusor.h"
#include "tools/crashtest/campaign/campaign.h"

namespace nbdraid::crashtest {

struct Command {
  std::string text;  // If there is any, it is all that was asked for.
  Campaign campaign;
};

absl::StatusOr<Command> ParseCommandLine(int argc, char** argv);

// The arguments that run a campaign of one array again, with a trace.
std::string ReplayArguments(const Campaign& campaign);

}  // namespace nbdraid::crashtest

#endif  // NBDRAID_TOOLS_CRASHTEST_COMMAND_LINE_H_
