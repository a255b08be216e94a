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
#include "tools/daemon/attachment.h"
#include "tools/daemon/device_opener.h"
#include "tools/daemon/endpoints.h"
#include "tools/daemon/process.h"
#include "tools/daemon/resumption.h"
#include "tools/daemon/server_log.h"
#include "tools/daemon/succession.h"
#include "tools/launch/array_directory.h"
#include "tools/launch/server_options.h"
#include "tools/stack/stack.h"

namespace nbdraid::tools {

// The life of nbdraidd: start the parts in order, serve, and stop them.
class Daemon {
 public:
  // How this server came to be.
  struct Origin {
    std::string program;
    std::optional<Handover> handover;  // If it follows another.
    KeeperLink keeper;                 // If one started it.
  };
  struct End {
    int exit_status = 0;
    // If set, this process must go on as a keeper, with this program.
    std::optional<std::string> successor;
  };

  Daemon(io::SystemLoop& loop, const ServerOptions& options, Origin origin,
         Process& process, ServerLog& log);

  io::Task<End> Run(io::Signals& signals);

 private:
  io::Task<absl::Status> Start();
  io::Task<absl::Status> StartAttachment();
  io::Task<absl::Status> Serve(Endpoints endpoints);
  io::Task<> ApplySettings(std::vector<control::Assignment> settings);
  void MountControlFiles();
  void Announce();
  io::Task<> Stop(bool leave_device);

  io::Task<> WatchSignals(io::Signals& signals);
  io::Task<control::Reply> Answer(control::Words request);
  io::Task<control::Reply> AnswerAttach(control::Words request);
  io::Task<control::Reply> AnswerDetach();
  io::Task<control::Reply> AnswerStop();
  io::Task<control::Reply> AnswerRestart(std::string program,
                                         bool close_clients);
  Handover Describe() { return DescribeArray(options_, *stack_, *controller_); }
  void RequestStop();
  std::optional<control::Snapshot> SnapshotFromOtherThread();

  io::SystemLoop& loop_;
  const ServerOptions& options_;
  const std::optional<Handover> inherited_;
  const bool has_audience_;  // Someone waits to hear that it has started.
  Process& process_;
  ServerLog& log_;

  // In the order in which they start.
  std::unique_ptr<ArrayDirectory> directory_;
  std::unique_ptr<control::MetricsServer> metrics_;
  Succession succession_;
  DeviceOpener opener_;
  std::unique_ptr<Stack> stack_;
  std::unique_ptr<control::Controller> controller_;
  std::unique_ptr<Attachment> attachment_;
  std::unique_ptr<nbd::Server> server_;
  std::unique_ptr<control::ControlSocket> control_socket_;
  std::vector<std::unique_ptr<control::ControlFiles>> control_files_;

  io::Condition changed_;
  bool stop_requested_ = false;
  std::optional<std::string> restart_program_;
  std::optional<control::Reply> stopped_;  // The answer to "stop".
};

}  // namespace nbdraid::tools

#endif  // NBDRAID_TOOLS_DAEMON_DAEMON_H_
