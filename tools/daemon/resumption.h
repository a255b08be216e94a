#ifndef NBDRAID_TOOLS_DAEMON_RESUMPTION_H_
#define NBDRAID_TOOLS_DAEMON_RESUMPTION_H_

#include <string>
#include <vector>

#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "control/controller.h"
#include "io/loop.h"
#include "io/task.h"
#include "tools/daemon/device_opener.h"
#include "tools/launch/handover.h"
#include "tools/launch/server_options.h"
#include "tools/stack/stack.h"

// How an array passes from one server to the next.
namespace nbdraid::tools {

// What starts the array as it is now, and not as `options` started it.
Handover DescribeArray(const ServerOptions& options, Stack& stack,
                       const control::Controller& controller);

// Refuses a restart that the array would not come back from. It blocks.
absl::Status CheckRestartable(const raid::ArrayStatus& array,
                              const Handover& handover,
                              const std::string& program);

// Opens the devices of a server that has ended. It waits for that server's
// last writes, makes them durable, and leaves out a device that will not open.
io::Task<absl::StatusOr<std::vector<raid::DevicePtr>>> ReopenDevices(
    io::Loop& loop, const ServerOptions& options, DeviceOpener& opener);

// Refuses to put another array behind the same block device.
absl::Status CheckSameArray(const Handover& handover, Stack& stack);

}  // namespace nbdraid::tools

#endif  // NBDRAID_TOOLS_DAEMON_RESUMPTION_H_
