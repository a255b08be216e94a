#ifndef NBDRAID_TOOLS_DAEMON_PROCESS_H_
#define NBDRAID_TOOLS_DAEMON_PROCESS_H_

#include <string>

#include "absl/status/statusor.h"
#include "io/system/unique_fd.h"

namespace nbdraid::tools {

// Closes what was inherited, but for a keeper's link if `linked`, and makes the
// process deaf to the signals and the directory of whoever started it.
void TidyProcess(bool linked);

// The server's ties to whoever started it. Until Ready it shares their terminal
// and process group, so it can show progress, ask, and be interrupted.
class Process {
 public:
  // In the background it forks, and returns only in the server; the first
  // process exits at Ready, or when the server does.
  static absl::StatusOr<Process> Start(bool background);

  // In the background, standard error goes to `log_file` from here on.
  void Ready(const std::string& log_file);
  void Stopping();

 private:
  Process() = default;

  io::UniqueFd parent_;
};

}  // namespace nbdraid::tools

#endif  // NBDRAID_TOOLS_DAEMON_PROCESS_H_
