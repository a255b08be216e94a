#ifndef NBDRAID_TOOLS_CLI_MODES_H_
#define NBDRAID_TOOLS_CLI_MODES_H_

#include <span>

#include "tools/cli/command.h"
#include "tools/cli/outcome.h"

namespace nbdraid::tools {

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

// Each of these has a file of its name.
Outcome RunCreate(const Command& command);
Outcome RunAssemble(const Command& command);
Outcome RunBuild(const Command& command);
Outcome RunManage(const Command& command);
Outcome RunStop(const Command& command);
Outcome RunDetail(const Command& command);
Outcome RunStatus(const Command& command);
Outcome RunMonitor(const Command& command);
Outcome RunWait(const Command& command);

// attribute_modes.cc
Outcome RunGet(const Command& command);
Outcome RunSet(const Command& command);
Outcome RunAction(const Command& command);
Outcome RunReadOnly(const Command& command);
Outcome RunReadWrite(const Command& command);

// device_modes.cc
Outcome RunExamine(const Command& command);
Outcome RunExamineJournal(const Command& command);
Outcome RunExamineBadBlocks(const Command& command);
Outcome RunZeroSuperblock(const Command& command);

}  // namespace nbdraid::tools

#endif  // NBDRAID_TOOLS_CLI_MODES_H_
