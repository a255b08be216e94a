#ifndef NBDRAID_IO_SYSTEM_SOCKET_H_
#define NBDRAID_IO_SYSTEM_SOCKET_H_

#include <cstdint>
#include <memory>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "io/system/stream.h"
#include "io/system/system_loop.h"
#include "io/system/unique_fd.h"

namespace nbdraid::io {

// Takes over a connected stream socket.
std::unique_ptr<Stream> AdoptSocket(SystemLoop& loop, UniqueFd socket);

// Connects to a Unix socket, whose path may be longer than sockaddr_un holds.
// The result is a blocking socket. NotFound means that nothing listens there.
absl::StatusOr<UniqueFd> ConnectUnix(const std::string& path);

// Listens at `path`, of any length, for this user alone. It replaces a socket
// that nothing listens on, and Close removes the file.
absl::StatusOr<std::unique_ptr<Listener>> ListenUnix(SystemLoop& loop,
                                                     const std::string& path);

struct TcpAddress {
  std::string host;
  uint16_t port = 0;
};

// Takes HOST:PORT, [IPV6]:PORT, or PORT or :PORT, which mean loopback.
absl::StatusOr<TcpAddress> ParseTcpAddress(const std::string& text);

struct TcpListeners {
  std::vector<std::unique_ptr<Listener>> listeners;  // One for each address.
  uint16_t port = 0;  // The kernel's choice, if 0 was asked for.
  bool loopback_only = true;
};

absl::StatusOr<TcpListeners> ListenTcp(SystemLoop& loop,
                                       const TcpAddress& address);

}  // namespace nbdraid::io

#endif  // NBDRAID_IO_SYSTEM_SOCKET_H_
