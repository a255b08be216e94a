#include <fcntl.h>
#include <linux/sockios.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <sys/ioctl.h>
#include <sys/socket.h>

#include <algorithm>
#include <array>
#include <atomic>
#include <cerrno>
#include <utility>

#include "io/system/socket.h"

namespace nbdraid::io {
namespace {

constexpr size_t kMostPiecesInSend = 256;

// TCP sizes its own buffers. A Unix socket's default holds a fifth of one large
// reply, so that the two sides would take turns instead of working together.
constexpr int kUnixSendBufferBytes = 2 * kMiB;

// A peer that vanished without a word is noticed within two minutes.
constexpr int kSecondsBeforeProbes = 60;
constexpr int kSecondsBetweenProbes = 10;
constexpr int kProbes = 6;

class SocketStream final : public Stream {
 public:
  SocketStream(SystemLoop& loop, UniqueFd socket)
      : loop_(loop),
        socket_(std::move(socket)),
        readable_(loop, socket_.get()),
        writable_(loop, socket_.get()) {
    fcntl(socket_.get(), F_SETFL, O_NONBLOCK);
    is_tcp_ = SetOption(IPPROTO_TCP, TCP_NODELAY, 1);
    if (is_tcp_) {
      SetOption(SOL_SOCKET, SO_KEEPALIVE, 1);
      SetOption(IPPROTO_TCP, TCP_KEEPIDLE, kSecondsBeforeProbes);
      SetOption(IPPROTO_TCP, TCP_KEEPINTVL, kSecondsBetweenProbes);
      SetOption(IPPROTO_TCP, TCP_KEEPCNT, kProbes);
    } else if (!SetOption(SOL_SOCKET, SO_SNDBUFFORCE, kUnixSendBufferBytes)) {
      SetOption(SOL_SOCKET, SO_SNDBUF, kUnixSendBufferBytes);
    }
  }

  absl::StatusOr<size_t> TryReceive(Bytes bytes) override {
    if (closed_) return absl::CancelledError("the connection is closed");
    const ssize_t result =
        recv(socket_.get(), bytes.data(), bytes.size(), MSG_DONTWAIT);
    if (result == 0) return absl::OutOfRangeError("the peer hung up");
    return Moved(result);
  }

  absl::StatusOr<size_t> TrySend(std::span<const ConstBytes> pieces) override {
    std::array<iovec, kMostPiecesInSend> memory;
    const size_t count = std::min(pieces.size(), memory.size());
    for (size_t i = 0; i < count; ++i) {
      memory[i] = {const_cast<std::byte*>(pieces[i].data()), pieces[i].size()};
    }
    const msghdr message{.msg_iov = memory.data(), .msg_iovlen = count};
    return Moved(sendmsg(socket_.get(), &message, MSG_DONTWAIT | MSG_NOSIGNAL));
  }

  Task<> WaitReadable(absl::Time deadline) override {
    if (!closed_) co_await readable_.Wait(POLLIN, deadline);
  }

  Task<> WaitWritable(absl::Time deadline) override {
    if (closed_) co_return;
    // io_uring always reports that the peer has stopped sending. Such a peer
    // may still be reading, so this must neither fail nor spin.
    if (co_await writable_.Wait(POLLOUT, deadline) == POLLRDHUP) {
      co_await loop_.Sleep(absl::Milliseconds(5));
    }
  }

  bool CanReceiveAside() const override { return HasSeveralProcessors(); }

  bool BlockUntilReadable(absl::Duration patience) override {
    pollfd wanted{.fd = socket_.get(), .events = POLLIN};
    const timespec limit = absl::ToTimespec(patience);
    return ppoll(&wanted, 1, &limit, nullptr) > 0;
  }

  void Wake() override {
    readable_.Interrupt();
    writable_.Interrupt();
  }

  // Closing a TCP socket with unread input throws its unsent output away.
  Task<> Drain(absl::Time deadline) override {
    int unacknowledged = 0;
    while (is_tcp_ && !closed_ && loop_.Now() < deadline &&
           ioctl(socket_.get(), SIOCOUTQ, &unacknowledged) == 0 &&
           unacknowledged > 0) {
      co_await loop_.Sleep(absl::Milliseconds(5));
    }
  }

  void Close() override {
    closed_ = true;
    shutdown(socket_.get(), SHUT_RDWR);
    Wake();
  }

 private:
  static absl::StatusOr<size_t> Moved(ssize_t result) {
    if (result >= 0) return static_cast<size_t>(result);
    if (errno == EAGAIN || errno == EINTR) return size_t{0};
    return absl::ErrnoToStatus(errno, "the connection broke");
  }

  bool SetOption(int level, int name, int value) {
    return setsockopt(socket_.get(), level, name, &value, sizeof(value)) == 0;
  }

  SystemLoop& loop_;
  UniqueFd socket_;
  FdWatch readable_;
  FdWatch writable_;
  bool is_tcp_ = false;
  std::atomic<bool> closed_ = false;
};

}  // namespace

std::unique_ptr<Stream> AdoptSocket(SystemLoop& loop, UniqueFd socket) {
  return std::make_unique<SocketStream>(loop, std::move(socket));
}

}  // namespace nbdraid::io
