#include "nbd/server.h"

#include <algorithm>
#include <utility>

#include "glog/logging.h"
#include "nbd/connection.h"
#include "nbd/payload_pool.h"

namespace nbdraid::nbd {

Server::Server(io::Loop& loop, Exports exports, ServerOptions options)
    : loop_(loop),
      exports_(std::move(exports)),
      options_(std::move(options)),
      pool_(std::make_unique<PayloadPool>(loop)),
      tasks_(loop) {}

Server::~Server() = default;

void Server::Listen(std::unique_ptr<io::Listener> listener) {
  if (stopping_) return;
  tasks_.Spawn(AcceptFrom(*listeners_.emplace_back(std::move(listener))));
}

void Server::Serve(std::unique_ptr<io::Stream> stream) {
  if (stopping_ || !MakeRoom()) {
    stream->Close();
    return;
  }
  tasks_.Spawn(Run(std::move(stream)));
}

io::Task<int> Server::Shutdown() {
  stopping_ = true;
  const int attached = clients();
  for (const std::unique_ptr<io::Listener>& listener : listeners_)
    listener->Close();
  for (Connection* connection : connections_) connection->Stop();
  (co_await tasks_.Join()).IgnoreError();
  listeners_.clear();
  co_return attached;
}

int Server::clients() const {
  return static_cast<int>(
      std::ranges::count_if(connections_, &Connection::attached));
}

io::Task<> Server::AcceptFrom(io::Listener& listener) {
  while (std::unique_ptr<io::Stream> stream = co_await listener.Accept()) {
    Serve(std::move(stream));
    co_await loop_.Yield();
  }
}

io::Task<> Server::Run(std::unique_ptr<io::Stream> stream) {
  Connection connection(loop_, std::move(stream), options_);
  connections_.push_back(&connection);
  co_await connection.Run(exports_, *pool_);
  connections_.remove(&connection);
}

// Clients that sit in the handshake must not keep a real one out.
bool Server::MakeRoom() {
  if (std::cmp_less(connections_.size(), options_.max_connections)) return true;
  const auto oldest =
      std::ranges::find(connections_, false, &Connection::attached);
  if (oldest == connections_.end()) {
    LOG_EVERY_T(WARNING, 5) << "refusing a client: " << connections_.size()
                            << " are attached, which is the limit";
    return false;
  }
  (*oldest)->Stop();
  connections_.erase(oldest);
  return true;
}

}  // namespace nbdraid::nbd
