#include "io/system/nbd_connection.h"

#include <netinet/in.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <sys/socket.h>

#include <algorithm>
#include <utility>

#include "io/system/quarantine.h"
#include "io/system/unique_fd.h"

namespace nbdraid::io {
namespace {

// Collects the last answers on a connection. The loop owns it.
class Retired final : public Operation {
 public:
  Retired(SystemLoop& loop, std::unique_ptr<NbdConnection> connection,
          const std::string& identity, bool await_all)
      : loop_(loop), connection_(std::move(connection)), await_all_(await_all) {
    fd = nbd_aio_get_fd(connection_->handle);
    if (ChangeMayLand()) quarantine_ = Quarantine(identity);
    // A host that has restarted says so only when it is spoken to.
    constexpr int kOn = 1;
    constexpr int kIdleSeconds = 10;
    setsockopt(fd, SOL_SOCKET, SO_KEEPALIVE, &kOn, sizeof(kOn));
    setsockopt(fd, IPPROTO_TCP, TCP_KEEPIDLE, &kIdleSeconds,
               sizeof(kIdleSeconds));
  }

  // If the process ends first, the next best sign is that the server closes the
  // connection after it has read all that we sent.
  ~Retired() override {
    if (!ChangeMayLand()) return;
    nbd_aio_disconnect(connection_->handle, 0);
    if (connection_->WantedEvents() == 0) return;
    HoldUntilClosed(quarantine_, fd);
  }

  void Proceed() {
    flags = connection_->WantedEvents();
    if (!ChangeMayLand()) quarantine_ = {};
    if (ChangeMayLand() || (await_all_ && Awaits(/*only_changes=*/false))) {
      loop_.Start(*this);
    } else {
      loop_.Discard(*this);
    }
  }

 private:
  void Complete(int64_t result) override {
    connection_->Notify(result < 0 ? POLLERR : static_cast<int>(result));
    Proceed();
  }

  bool ChangeMayLand() const { return Awaits(/*only_changes=*/true); }

  bool Awaits(bool only_changes) const {
    return connection_->WantedEvents() != 0 &&
           std::ranges::any_of(connection_->commands, [&](const auto& command) {
             return !command->error && (command->changes_data || !only_changes);
           });
  }

  SystemLoop& loop_;
  const std::unique_ptr<NbdConnection> connection_;
  const bool await_all_;
  UniqueFd quarantine_;
};

}  // namespace

NbdConnection::~NbdConnection() {
  if (handle == nullptr) return;
  if (nbd_aio_is_ready(handle) == 1) nbd_aio_disconnect(handle, 0);
  nbd_close(handle);
}

int NbdConnection::WantedEvents() const {
  const unsigned direction = nbd_aio_get_direction(handle);
  return ((direction & LIBNBD_AIO_DIRECTION_READ) != 0 ? POLLIN : 0) |
         ((direction & LIBNBD_AIO_DIRECTION_WRITE) != 0 ? POLLOUT : 0);
}

bool NbdConnection::Notify(int ready) const {
  const int broken = POLLERR | POLLHUP | POLLRDHUP;
  const int usable = WantedEvents() & ((ready & broken) != 0 ? ~0 : ready);
  if ((usable & POLLIN) != 0) return nbd_aio_notify_read(handle) == 0;
  return usable == 0 || nbd_aio_notify_write(handle) == 0;
}

void RetireNbdConnection(SystemLoop& loop,
                         std::unique_ptr<NbdConnection> connection,
                         const std::string& identity, bool await_all) {
  auto retired = std::make_unique<Retired>(loop, std::move(connection),
                                           identity, await_all);
  Retired& adopted = *retired;
  loop.Adopt(std::move(retired));
  adopted.Proceed();
}

}  // namespace nbdraid::io
