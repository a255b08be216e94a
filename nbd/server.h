#ifndef NBDRAID_NBD_SERVER_H_
#define NBDRAID_NBD_SERVER_H_

#include <list>
#include <memory>
#include <vector>

#include "io/loop.h"
#include "io/sync.h"
#include "io/system/stream.h"
#include "io/task.h"
#include "nbd/options.h"

namespace nbdraid::nbd {

class Connection;
class PayloadPool;

// Serves block devices over NBD. Shutdown must end before it is destroyed.
class Server {
 public:
  Server(io::Loop& loop, Exports exports, ServerOptions options = {});
  ~Server();

  // Serves whoever connects, from now until Shutdown.
  void Listen(std::unique_ptr<io::Listener> listener);
  // Serves one client.
  void Serve(std::unique_ptr<io::Stream> stream);

  // Stops listening, answers the requests in flight and closes all connections.
  // Afterwards no device is in use; none has been flushed. Returns how many
  // clients were attached.
  io::Task<int> Shutdown();

  // Connections that have finished the handshake.
  int clients() const;

 private:
  io::Task<> AcceptFrom(io::Listener& listener);
  io::Task<> Run(std::unique_ptr<io::Stream> stream);
  bool MakeRoom();

  io::Loop& loop_;
  const Exports exports_;
  const ServerOptions options_;
  std::unique_ptr<PayloadPool> pool_;
  std::vector<std::unique_ptr<io::Listener>> listeners_;
  std::list<Connection*> connections_;  // Oldest first.
  io::TaskGroup tasks_;
  bool stopping_ = false;
};

}  // namespace nbdraid::nbd

#endif  // NBDRAID_NBD_SERVER_H_
