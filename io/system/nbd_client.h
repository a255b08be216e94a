#ifndef NBDRAID_IO_SYSTEM_NBD_CLIENT_H_
#define NBDRAID_IO_SYSTEM_NBD_CLIENT_H_

#include <libnbd.h>

#include <coroutine>
#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "absl/functional/function_ref.h"
#include "absl/status/statusor.h"
#include "absl/time/time.h"
#include "io/sync.h"
#include "io/system/system_loop.h"
#include "io/system/watchdog.h"
#include "io/task.h"

namespace nbdraid::io {

// One libnbd connection, driven by the loop. It never reconnects, since the
// server may have lost what was not flushed.
class NbdClient {
 public:
  // Starts a command with one of libnbd's nbd_aio calls.
  using Starter =
      absl::FunctionRef<int64_t(nbd_handle*, nbd_completion_callback)>;

  static Task<absl::StatusOr<std::unique_ptr<NbdClient>>> Connect(
      SystemLoop& loop, std::string uri, absl::Duration timeout);
  ~NbdClient();

  // Null once the connection is lost.
  nbd_handle* handle() const { return handle_; }
  // Why it was lost; empty until then.
  const std::string& loss() const { return loss_; }

  // Returns the command's errno. libnbd is then done with its memory.
  Task<int> Run(Starter start);

 private:
  struct Command {
    std::coroutine_handle<> waiter;
    std::optional<int> error;
  };

  NbdClient(SystemLoop& loop, absl::Duration timeout);

  Task<absl::Status> Handshake(const std::string& uri);
  Task<> Pump();
  Task<> Step();
  int WantedEvents() const;
  bool NeedsAttention() const;
  void Lose(std::string reason);

  SystemLoop& loop_;
  nbd_handle* handle_;
  std::string loss_;
  Watchdog watchdog_;
  std::vector<Command*> commands_;
  std::optional<FdWatch> watch_;
  int watched_events_ = 0;
  // It runs only while there are commands, and it alone resumes them. So the
  // client can be destroyed as soon as its last command has returned.
  TaskGroup pump_;
};

}  // namespace nbdraid::io

#endif  // NBDRAID_IO_SYSTEM_NBD_CLIENT_H_
