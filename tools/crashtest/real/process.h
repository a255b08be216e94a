#ifndef NBDRAID_TOOLS_CRASHTEST_REAL_PROCESS_H_
#define NBDRAID_TOOLS_CRASHTEST_REAL_PROCESS_H_

#include <sys/types.h>

#include <optional>
#include <string>
#include <vector>

#include "io/loop.h"
#include "io/system/unique_fd.h"
#include "io/task.h"

namespace nbdraid::crashtest {

// A child with a process group of its own. It dies with this object, and with
// this process.
class Process {
 public:
  // The first argument is the program's path. If it cannot be run, the child
  // says so and exits.
  explicit Process(const std::vector<std::string>& arguments);
  Process(const Process&) = delete;
  Process& operator=(const Process&) = delete;
  ~Process();

  void Kill();
  // As a shell would give it. Nothing while it runs.
  std::optional<int> exit_status();
  io::Task<int> Wait(io::Loop& loop);
  // All that it has printed, on both streams, less the white space around it.
  std::string output() const;

 private:
  void Reap(int flags);

  io::UniqueFd output_;
  pid_t pid_ = -1;
  std::optional<int> exit_status_;
};

}  // namespace nbdraid::crashtest

#endif  // NBDRAID_TOOLS_CRASHTEST_REAL_PROCESS_H_
