#ifndef NBDRAID_TOOLS_LAUNCH_PROCESS_ID_H_
#define NBDRAID_TOOLS_LAUNCH_PROCESS_ID_H_

#include <sys/types.h>

#include <cstdint>

namespace nbdraid::tools {

// One process, and none that gets its number later. It lasts through an exec.
struct ProcessId {
  // Of no process if there is none.
  static ProcessId Of(pid_t pid);

  bool operator==(const ProcessId&) const = default;

  // False once its main thread has exited, although others may hang on.
  bool alive() const { return pid != 0 && Of(pid) == *this; }

  pid_t pid = 0;
  uint64_t started = 0;  // Clock ticks since the boot.
};

}  // namespace nbdraid::tools

#endif  // NBDRAID_TOOLS_LAUNCH_PROCESS_ID_H_
