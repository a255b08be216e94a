#ifndef NBDRAID_TOOLS_DAEMON_ATTACHMENT_H_
#define NBDRAID_TOOLS_DAEMON_ATTACHMENT_H_

#include <memory>
#include <optional>
#include <string>

#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "attach/driver.h"
#include "io/sync.h"
#include "io/system/system_loop.h"
#include "io/task.h"
#include "tools/daemon/succession.h"
#include "tools/stack/stack.h"

namespace nbdraid::tools {

// An array's block device, if it has one. Pause or Close must have returned
// before it is destroyed, and after either nothing can be attached.
class Attachment {
 public:
  Attachment(io::SystemLoop& loop, std::string array, Stack& stack,
             Succession& succession);

  std::optional<attach::DeviceId> device() const;

  // Gives the device that it has, unless that is of another driver.
  io::Task<absl::StatusOr<attach::DeviceId>> Attach(
      std::optional<attach::DriverKind> driver);
  // Serves the device of the last server, unless it has gone.
  io::Task<absl::Status> Resume(attach::DeviceId id);
  // Refused while the device is in use. With none it does nothing.
  io::Task<absl::Status> Detach();

  // Leaves the device to the next server.
  io::Task<> Pause();
  // Gives its users some time to let go, and then detaches in any case.
  io::Task<> Close();

 private:
  io::Task<absl::Status> Publish(attach::DeviceId id);
  io::Task<absl::Status> DetachWithin(absl::Duration patience);
  io::Task<> Remove(io::UniqueFd claim = {});
  io::Task<> WatchForLoss();
  io::Task<> StopWatching();

  io::SystemLoop& loop_;
  const std::string array_;
  Stack& stack_;
  Succession& succession_;
  io::Semaphore turn_;
  std::unique_ptr<attach::FrontEnd> front_end_;
  std::optional<attach::DeviceId> id_;
  bool closed_ = false;
  io::Condition changed_;
  io::TaskGroup watcher_;
};

}  // namespace nbdraid::tools

#endif  // NBDRAID_TOOLS_DAEMON_ATTACHMENT_H_
