#ifndef NBDRAID_TOOLS_DAEMON_STARTUP_H_
#define NBDRAID_TOOLS_DAEMON_STARTUP_H_

#include <functional>
#include <string>
#include <vector>

#include "control/controller.h"
#include "io/system/system_loop.h"
#include "io/task.h"
#include "tools/daemon/device_opener.h"
#include "tools/launch/server_options.h"
#include "tools/stack/stack.h"

namespace nbdraid::tools {

struct StartContext {
  bool resuming = false;  // Another server has just had the devices.
  std::function<void()> on_progress;
};

// Opens the devices, and creates, assembles or builds what `options` asks for.
// It talks to the terminal, if there is one. `settings` gets what is to be set:
// the saved ones, and those of `options`.
io::Task<Stack::Started> StartStack(io::SystemLoop& loop,
                                    const ServerOptions& options,
                                    DeviceOpener& opener, StartContext context,
                                    std::vector<control::Assignment>& settings);

// Tells the other servers what `array` has now. If that fails, they still know
// what it had before.
void UpdateClaims(const std::string& array, Stack& stack);

}  // namespace nbdraid::tools

#endif  // NBDRAID_TOOLS_DAEMON_STARTUP_H_
