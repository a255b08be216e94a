#ifndef NBDRAID_IO_SYSTEM_NBD_CLIENT_H_
#define NBDRAID_IO_SYSTEM_NBD_CLIENT_H_

#include <libnbd.h>

#include <cstdint>
#include <memory>
#include <optional>
#include <string>

#include "absl/functional/function_ref.h"
#include "absl/status/statusor.h"
#include "io/sync.h"
#include "io/system/nbd_connection.h"
#include "io/system/open_device.h"
#include "io/system/patience.h"
#include "io/system/system_loop.h"
#include "io/task.h"

namespace nbdraid::io {

// One libnbd connection, driven by the loop. It never reconnects, since the
// server may have lost what was not flushed.
class NbdClient {
 public:
  // Starts a command with one of libnbd's nbd_aio calls.
  using Starter =
      absl::FunctionRef<int64_t(nbd_handle*, nbd_completion_callback)>;

  struct Request {
    bool changes_data = false;
    Patience::Need need = Patience::Need::kUsual;
    // All that the command refers to. One that is given up goes on using it.
    std::shared_ptr<const void> memory;
  };

  static Task<absl::StatusOr<std::unique_ptr<NbdClient>>> Connect(
      SystemLoop& loop, std::string uri, OpenOptions options);

  // Good until the connection is lost.
  nbd_handle* handle() const { return connection_->handle; }
  // Why it was lost; empty until then.
  const std::string& loss() const { return loss_; }

  // Returns the command's errno.
  Task<int> Run(Request request, Starter start);

  // Gives the connection up. Commands end soon, and later ones at once.
  void Abandon(std::string reason);

 private:
  NbdClient(SystemLoop& loop, const OpenOptions& options);

  Task<absl::Status> Handshake(const std::string& uri);
  Task<> Pump();
  Task<> Step();
  void ResumeEnded();
  bool NeedsAttention() const;
  void Lose(std::string reason);
  void Retire();

  SystemLoop& loop_;
  std::unique_ptr<NbdConnection> connection_;  // Null once it is retired.
  std::string identity_;
  std::string loss_;
  bool server_stops_ = false;
  Patience patience_;
  std::optional<FdWatch> watch_;
  int watched_events_ = 0;
  // It runs only while there are commands, and it alone resumes them. So the
  // client can be destroyed as soon as its last command has returned.
  TaskGroup pump_;
};

}  // namespace nbdraid::io

#endif  // NBDRAID_IO_SYSTEM_NBD_CLIENT_H_
