#ifndef NBDRAID_TOOLS_DAEMON_MANAGE_H_
#define NBDRAID_TOOLS_DAEMON_MANAGE_H_

#include <string>

#include "control/message.h"
#include "io/task.h"
#include "tools/daemon/served.h"

namespace nbdraid::tools {

struct ManageRequest {
  std::string operation;  // The option's name: "fail", "add-journal".
  // A path or URI. For one in the array, also its short name, or "failed" for
  // all that are faulty.
  std::string device;
  // For replace, the spare. For add-cache, the bytes in a bucket. May be empty.
  std::string argument;
  bool force = false;  // Add a device although there is something on it.
};

// Changes the array's devices. The reply has a line for each thing done.
io::Task<control::Reply> Manage(const Served& served,
                                const ManageRequest& request);

}  // namespace nbdraid::tools

#endif  // NBDRAID_TOOLS_DAEMON_MANAGE_H_
