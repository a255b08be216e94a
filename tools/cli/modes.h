#ifndef NBDRAID_TOOLS_CLI_MODES_H_
#define NBDRAID_TOOLS_CLI_MODES_H_

#include <span>

#include "absl/status/statusor.h"
#include "tools/cli/command.h"

namespace nbdraid::tools {

// An exit status, or an error that is still to be printed. Then InvalidArgument
// is a mistake in the command line, and gives the exit status for that.
using Outcome = absl::StatusOr<int>;

struct ModeInfo {
  Mode mode;
  const char* name;  // Its option.
  char letter;       // Its short option, or 0.
  const char* usage;
  const char* summary;
  const char* details;
  const char* example;
  Outcome (*run)(const Command&);
};

// In the order of Mode.
std::span<const ModeInfo> Modes();
inline const ModeInfo& InfoOf(Mode mode) {
  return Modes()[static_cast<size_t>(mode)];
}

// start_modes.cc
Outcome RunCreate(const Command& command);
Outcome RunAssemble(const Command& command);
Outcome RunBuild(const Command& command);

// change_modes.cc
Outcome RunManage(const Command& command);
Outcome RunStop(const Command& command);
Outcome RunAction(const Command& command);
Outcome RunReadOnly(const Command& command);
Outcome RunReadWrite(const Command& command);
Outcome RunSet(const Command& command);

// look_modes.cc
Outcome RunDetail(const Command& command);
Outcome RunStatus(const Command& command);
Outcome RunWait(const Command& command);
Outcome RunGet(const Command& command);

// device_modes.cc
Outcome RunExamine(const Command& command);
Outcome RunExamineJournal(const Command& command);
Outcome RunZeroSuperblock(const Command& command);

// monitor.cc
Outcome RunMonitor(const Command& command);

}  // namespace nbdraid::tools

#endif  // NBDRAID_TOOLS_CLI_MODES_H_
