#include <utility>

#include "io/status_macros.h"
#include "tools/cli/start/launcher.h"
#include "tools/cli/start/modes.h"

namespace nbdraid::tools {

Outcome RunBuild(const Command& command) {
  ASSIGN_OR_RETURN(ServerOptions options,
                   NamedServer(command, StartMode::kBuild));
  if (options.devices.empty()) {
    return absl::InvalidArgumentError(
        "no volume given; write: nbdraid --build NAME VOLUME");
  }
  return LaunchServer(std::move(options));
}

}  // namespace nbdraid::tools
