#ifndef NBDRAID_TOOLS_DAEMON_SERVED_H_
#define NBDRAID_TOOLS_DAEMON_SERVED_H_

#include <optional>
#include <string>

#include "control/controller.h"
#include "io/system/system_loop.h"
#include "tools/daemon/device_opener.h"
#include "tools/daemon/succession.h"
#include "tools/launch/server_options.h"
#include "tools/stack/stack.h"

namespace nbdraid::tools {

// The running server, as a command sees it.
struct Served {
  io::SystemLoop& loop;
  const ServerOptions& options;
  Stack& stack;
  control::Controller& controller;
  DeviceOpener& opener;
  Succession& succession;
  std::string socket;  // The export's.
  std::optional<attach::DeviceId> attached;
  int clients = 0;
  bool stopping = false;
};

}  // namespace nbdraid::tools

#endif  // NBDRAID_TOOLS_DAEMON_SERVED_H_
