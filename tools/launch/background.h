#ifndef NBDRAID_TOOLS_LAUNCH_BACKGROUND_H_
#define NBDRAID_TOOLS_LAUNCH_BACKGROUND_H_

#include <sys/types.h>

#include <string>

#include "absl/status/status.h"

namespace nbdraid::tools {

// Starts a session, and lets go of the caller's terminal and pipes. Standard
// error goes to `log_fd`, or nowhere if that is negative.
void LeaveTerminal(int log_fd = -1);

absl::Status WritePidFile(const std::string& path, pid_t pid);

}  // namespace nbdraid::tools

#endif  // NBDRAID_TOOLS_LAUNCH_BACKGROUND_H_
