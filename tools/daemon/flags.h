#ifndef NBDRAID_TOOLS_DAEMON_FLAGS_H_
#define NBDRAID_TOOLS_DAEMON_FLAGS_H_

#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "tools/launch/server_options.h"

namespace nbdraid::tools {

// The reverse of ToArguments, once gflags has parsed the command line and left
// `devices`.
absl::StatusOr<ServerOptions> OptionsFromFlags(
    std::vector<std::string> devices);

}  // namespace nbdraid::tools

#endif  // NBDRAID_TOOLS_DAEMON_FLAGS_H_
