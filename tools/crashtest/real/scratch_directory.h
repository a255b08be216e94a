#ifndef NBDRAID_TOOLS_CRASHTEST_REAL_SCRATCH_DIRECTORY_H_
#define NBDRAID_TOOLS_CRASHTEST_REAL_SCRATCH_DIRECTORY_H_

#include <string>

#include "absl/status/statusor.h"

namespace nbdraid::crashtest {

inline constexpr const char* kArrayName = "crashtest";

// Where the real programs and their sockets are.
struct ScratchDirectory {
  std::string nbdraid;
  std::string directory;  // It is $NBDRAID_RUN_DIR as well.
};

// In a new temporary directory, with the nbdraid that is beside this program.
absl::StatusOr<ScratchDirectory> MakeScratchDirectory();

// Removes the directory. No server may be running in it.
void RemoveScratchDirectory(const ScratchDirectory& scratch);

}  // namespace nbdraid::crashtest

#endif  // NBDRAID_TOOLS_CRASHTEST_REAL_SCRATCH_DIRECTORY_H_
