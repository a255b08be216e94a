#ifndef NBDRAID_TOOLS_DAEMON_DAEMON_H_
#define NBDRAID_TOOLS_DAEMON_DAEMON_H_

#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "absl/status/status.h"
#include "control/control_files.h"
#include "control/control_socket.h"
#include "control/controller.h"
#include "control/metrics.h"
#include "io/sync.h"
#include "io/system/signals.h"
#include "io/system/system_loop.h"
#include "io/task.h"
#include "nbd/server.h"
#include "tools/daemon/device_opener.h"
#include "tools/daemon/endpoints.h"
#include "tools/daemon/process.h"
#include "tools/daemon/server_log.h"
#include "tools/launch/array_directory.h"
#include "tools/launch/server_options.h"
#include "tools/stack/stack.h"

namespace nbdraid::tools {

// The life of nbdraidd: start the parts in order, serve, and stop them.
class Daemon {
 public:
  Daemon(io::SystemLoop& loop, const ServerOptions& options, Process& process,
         ServerLog& log);

  // Returns the exit status.
  io::Task<int> Run(io::Signals& signals);

 private:
  io::Task<absl::Status> Start();
  io::Task<absl::Status> Serve(Endpoints endpoints);
  io::Task<> ApplySettings(std::vector<control::Assignment> settings);
  void MountControlFiles();
  void Announce();
  io::Task<> Stop();

  io::Task<> WatchSignals(io::Signals& signals);
  io::Task<control::Reply> Answer(control::Words request);
  void RequestStop();
  std::optional<control::Snapshot> SnapshotFromOtherThread();

  io::SystemLoop& loop_;
  const ServerOptions& options_;
  Process& process_;
  ServerLog& log_;

  // In the order in which they start.
  std::unique_ptr<ArrayDirectory> directory_;
  std::unique_ptr<control::MetricsServer> metrics_;
  DeviceOpener opener_;
  std::unique_ptr<Stack> stack_;
  std::unique_ptr<control::Controller> controller_;
  std::unique_ptr<nbd::Server> server_;
  std::unique_ptr<control::ControlSocket> control_socket_;
  std::vector<std::unique_ptr<control::ControlFiles>> control_files_;

  io::Condition changed_;
  bool stop_requested_ = false;
  std::optional<control::Reply> stopped_;  // The answer to "stop".
};

}  // namespace nbdraid::tools

#endif  // NBDRAID_TOOLS_DAEMON_DAEMON_H_
