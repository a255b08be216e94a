#ifndef NBDRAID_IO_SYSTEM_NBD_CONNECTION_H_
#define NBDRAID_IO_SYSTEM_NBD_CONNECTION_H_

#include <libnbd.h>

#include <coroutine>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "io/system/export_sockets.h"
#include "io/system/system_loop.h"

namespace nbdraid::io {

// A libnbd handle, and the commands that it may still refer to.
struct NbdConnection {
  struct Command {
    bool changes_data = false;
    std::shared_ptr<const void> memory;
    std::coroutine_handle<> waiter;
    std::optional<int> error;  // Set by the answer.
  };

  NbdConnection() = default;
  NbdConnection(const NbdConnection&) = delete;
  NbdConnection& operator=(const NbdConnection&) = delete;
  // Says goodbye, as far as that takes no waiting.
  ~NbdConnection();

  // Those of poll(2). None once the connection has ended.
  int WantedEvents() const;
  // Lets libnbd act on the events that came. False if that broke it.
  bool Notify(int ready) const;

  nbd_handle* const handle = nbd_create();
  std::vector<std::shared_ptr<Command>> commands;
  std::optional<ExportSocket> listed;  // Once it is past the handshake.
};

// Closes a connection whose commands nobody waits for any more. The server may
// still carry them out, so while one that changes data is unanswered, the
// connection stays open and the export, `identity`, is in quarantine. With
// `await_all` it stays open for the other answers too.
void RetireNbdConnection(SystemLoop& loop,
                         std::unique_ptr<NbdConnection> connection,
                         const std::string& identity, bool await_all);

}  // namespace nbdraid::io

#endif  // NBDRAID_IO_SYSTEM_NBD_CONNECTION_H_
