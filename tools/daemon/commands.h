#ifndef NBDRAID_TOOLS_DAEMON_COMMANDS_H_
#define NBDRAID_TOOLS_DAEMON_COMMANDS_H_

#include "control/message.h"
#include "io/task.h"
#include "tools/daemon/served.h"

namespace nbdraid::tools {

// Answers a request from the control socket. nbdraid is the only client, but it
// may be of another release, so none of these ever changes.
//
//   get NAME...            each value
//   list                   each attribute's path and value
//   set NAME=VALUE...
//   detail FORMAT          the text, and the exit status for --test
//   status                 the array's part of --status
//   progress               a line about the sync or stop under way, if any
//   detached               the array's devices that are unplugged
//   opened                 every device that the server has ever had
//   manage OPERATION DEVICE ARGUMENT [force]    lines that say what was done
//
// The Daemon answers these itself.
//
//   attach [DRIVER]        the device's path
//   detach                 the same, if there was one
//   stop                   how many clients were closed, or Aborted to refuse
//   restart PROGRAM close|spare    the same, once this server has stopped
io::Task<control::Reply> RunCommand(const Served& served,
                                    control::Words request);

}  // namespace nbdraid::tools

#endif  // NBDRAID_TOOLS_DAEMON_COMMANDS_H_
