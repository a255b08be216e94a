#ifndef NBDRAID_IO_SYSTEM_SPAWN_H_
#define NBDRAID_IO_SYSTEM_SPAWN_H_

#include <sys/types.h>

#include <string>
#include <vector>

#include "absl/status/status.h"
#include "absl/status/statusor.h"

namespace nbdraid::io {

inline constexpr int kNullDevice = -1;

struct SpawnOptions {
  // What the child gets as its descriptors 0, 1, 2 and so on. It gets no more.
  std::vector<int> descriptors = {kNullDevice, kNullDevice, kNullDevice};
  bool new_session = false;
  bool keep_signals_blocked = false;
};

// Starts `words[0]`, which is looked for on the PATH unless it has a slash.
absl::StatusOr<pid_t> Spawn(std::vector<std::string> words,
                            const SpawnOptions& options = {});

// Whether the program ran, in silence, and exited with 0. It blocks.
bool RunsWell(std::vector<std::string> words);

// Makes this process the program, and returns only if that fails.
absl::Status Become(std::vector<std::string> words);

}  // namespace nbdraid::io

#endif  // NBDRAID_IO_SYSTEM_SPAWN_H_
