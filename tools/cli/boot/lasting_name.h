#ifndef NBDRAID_TOOLS_CLI_BOOT_LASTING_NAME_H_
#define NBDRAID_TOOLS_CLI_BOOT_LASTING_NAME_H_

#include <string>

#include "absl/status/statusor.h"

namespace nbdraid::tools {

// A name that means the same device after the next boot. That is `device`
// itself, unless it is one of the kernel's names, such as /dev/sdb.
absl::StatusOr<std::string> LastingName(const std::string& device);

}  // namespace nbdraid::tools

#endif  // NBDRAID_TOOLS_CLI_BOOT_LASTING_NAME_H_
