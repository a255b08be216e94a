#ifndef NBDRAID_TOOLS_CLI_MODES_H_
#define NBDRAID_TOOLS_CLI_MODES_H_

#include <span>

#include "tools/cli/command/command.h"
#include "tools/cli/command/outcome.h"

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

}  // namespace nbdraid::tools

#endif  // NBDRAID_TOOLS_CLI_MODES_H_
