#ifndef NBDRAID_TOOLS_CRASHTEST_IMAGES_H_
#define NBDRAID_TOOLS_CRASHTEST_IMAGES_H_

#include <string>

#include "absl/status/status.h"
#include "tools/crashtest/roster.h"

namespace nbdraid::crashtest {

// Writes each disk to a sparse file in `directory`, which must not exist yet.
absl::Status SaveImages(Roster& roster, const std::string& directory);

}  // namespace nbdraid::crashtest

#endif  // NBDRAID_TOOLS_CRASHTEST_IMAGES_H_
