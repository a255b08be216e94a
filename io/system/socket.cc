#include "io/system/socket.h"

#include <fcntl.h>
#include <netdb.h>
#include <netinet/in.h>
#include <poll.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>

#include <cerrno>
#include <filesystem>
#include <limits>
#include <set>
#include <utility>

#include "absl/strings/ascii.h"
#include "absl/strings/numbers.h"
#include "absl/strings/str_cat.h"
#include "io/status_macros.h"

namespace nbdraid::io {
namespace {

class SocketListener final : public Listener {
 public:
  SocketListener(SystemLoop& loop, UniqueFd socket, std::string path = "")
      : loop_(loop),
        socket_(std::move(socket)),
        watch_(loop, socket_.get()),
        path_(std::move(path)) {}
  ~SocketListener() override { Close(); }

  Task<std::unique_ptr<Stream>> Accept() override {
    while (!closed_) {
      UniqueFd client(accept4(socket_.get(), nullptr, nullptr,
                              SOCK_CLOEXEC | SOCK_NONBLOCK));
      if (client.valid()) co_return AdoptSocket(loop_, std::move(client));
      if (errno == EAGAIN) {
        co_await watch_.Wait(POLLIN);
      } else if (errno != ECONNABORTED) {
        // Out of descriptors or memory. The client waits in the backlog.
        co_await loop_.Sleep(absl::Milliseconds(50));
      }
    }
    co_return nullptr;
  }

  void Close() override {
    if (std::exchange(closed_, true)) return;
    if (!path_.empty()) unlink(path_.c_str());
    shutdown(socket_.get(), SHUT_RDWR);
    watch_.Interrupt();
  }

 private:
  SystemLoop& loop_;
  UniqueFd socket_;
  FdWatch watch_;
  std::string path_;
  bool closed_ = false;
};

// Calls bind or connect, and returns its errno. A path that is too long for
// them is reached through a descriptor of its directory.
int WithUnixAddress(int (*call)(int, const sockaddr*, socklen_t),
                    const UniqueFd& socket, const std::filesystem::path& path) {
  sockaddr_un address{.sun_family = AF_UNIX};
  std::string name = path;
  UniqueFd directory;
  if (name.size() >= sizeof(address.sun_path)) {
    directory = UniqueFd(open(path.parent_path().c_str(), O_PATH | O_CLOEXEC));
    if (!directory.valid()) return errno;
    name = absl::StrCat("/proc/self/fd/", directory.get(), "/",
                        path.filename().string());
    if (name.size() >= sizeof(address.sun_path)) return ENAMETOOLONG;
  }
  name.copy(address.sun_path, name.size());
  const auto* generic = reinterpret_cast<const sockaddr*>(&address);
  return call(socket.get(), generic, sizeof(address)) == 0 ? 0 : errno;
}

bool IsAbandonedSocket(const std::string& path) {
  std::error_code ignored;
  return std::filesystem::is_socket(path, ignored) &&
         absl::IsNotFound(ConnectUnix(path).status());
}

bool IsLoopback(const addrinfo& address) {
  if (address.ai_family == AF_INET6) {
    return IN6_IS_ADDR_LOOPBACK(
        &reinterpret_cast<const sockaddr_in6*>(address.ai_addr)->sin6_addr);
  }
  const in_addr host =
      reinterpret_cast<const sockaddr_in*>(address.ai_addr)->sin_addr;
  return ntohl(host.s_addr) >> IN_CLASSA_NSHIFT == IN_LOOPBACKNET;
}

// Listens at `address` on the port of `result`, and returns errno.
int AddTcpListener(SystemLoop& loop, addrinfo& address, TcpListeners& result) {
  UniqueFd fd(
      socket(address.ai_family, SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0));
  if (!fd.valid()) return errno;
  const int on = 1;
  setsockopt(fd.get(), SOL_SOCKET, SO_REUSEADDR, &on, sizeof(on));
  in_port_t& port =
      address.ai_family == AF_INET6
          ? reinterpret_cast<sockaddr_in6*>(address.ai_addr)->sin6_port
          : reinterpret_cast<sockaddr_in*>(address.ai_addr)->sin_port;
  port = htons(result.port);
  if (bind(fd.get(), address.ai_addr, address.ai_addrlen) != 0 ||
      listen(fd.get(), SOMAXCONN) != 0 ||
      getsockname(fd.get(), address.ai_addr, &address.ai_addrlen) != 0) {
    return errno;
  }
  result.port = ntohs(port);
  result.loopback_only &= IsLoopback(address);
  result.listeners.push_back(
      std::make_unique<SocketListener>(loop, std::move(fd)));
  return 0;
}

}  // namespace

absl::StatusOr<UniqueFd> ConnectUnix(const std::string& path) {
  UniqueFd fd(socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0));
  const int error = fd.valid() ? WithUnixAddress(connect, fd, path) : errno;
  if (error == 0) return fd;
  if (error == ECONNREFUSED || error == ENOENT) {
    return absl::NotFoundError(absl::StrCat("nothing listens at ", path));
  }
  return absl::ErrnoToStatus(error, absl::StrCat("cannot connect to ", path));
}

absl::StatusOr<std::unique_ptr<Listener>> ListenUnix(SystemLoop& loop,
                                                     const std::string& path) {
  if (IsAbandonedSocket(path)) unlink(path.c_str());
  UniqueFd fd(socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0));
  // The file that bind makes takes its mode from the socket.
  const bool made = fd.valid() && fchmod(fd.get(), S_IRUSR | S_IWUSR) == 0;
  int error = made ? WithUnixAddress(bind, fd, path) : errno;
  if (error == 0 && listen(fd.get(), SOMAXCONN) != 0) error = errno;
  if (error != 0) {
    return absl::ErrnoToStatus(error, absl::StrCat("cannot listen at ", path));
  }
  std::error_code ignored;
  return std::make_unique<SocketListener>(
      loop, std::move(fd), std::filesystem::absolute(path, ignored));
}

absl::StatusOr<TcpAddress> ParseTcpAddress(const std::string& text) {
  const size_t colon = text.rfind(':');
  std::string host = colon == std::string::npos ? "" : text.substr(0, colon);
  const std::string digits =
      text.substr(colon == std::string::npos ? 0 : colon + 1);
  const bool bracketed = host.starts_with('[') && host.ends_with(']');
  if (bracketed) host = host.substr(1, host.size() - 2);
  uint32_t port = 0;
  if (!std::ranges::all_of(digits, absl::ascii_isdigit) ||
      !absl::SimpleAtoi(digits, &port) ||
      port > std::numeric_limits<uint16_t>::max() ||
      (!bracketed && host.find(':') != std::string::npos)) {
    return absl::InvalidArgumentError(
        absl::StrCat("'", text,
                     "' is not an address; give PORT, HOST:PORT or "
                     "[IPV6]:PORT, with a port up to 65535"));
  }
  return TcpAddress{.host = host.empty() ? "localhost" : host,
                    .port = static_cast<uint16_t>(port)};
}

absl::StatusOr<TcpListeners> ListenTcp(SystemLoop& loop,
                                       const TcpAddress& address) {
  const std::string failure =
      absl::StrCat("cannot listen on ", address.host, " port ", address.port);
  // With no name, getaddrinfo gives loopback whatever /etc/hosts says.
  const bool loopback = address.host.empty() || address.host == "localhost";
  const addrinfo hints{.ai_socktype = SOCK_STREAM};
  addrinfo* found = nullptr;
  if (const int error = getaddrinfo(loopback ? nullptr : address.host.c_str(),
                                    "0", &hints, &found)) {
    return absl::InvalidArgumentError(
        absl::StrCat(failure, ": ", gai_strerror(error)));
  }
  const std::unique_ptr<addrinfo, void (*)(addrinfo*)> owner(found,
                                                             freeaddrinfo);
  TcpListeners result{.port = address.port};
  std::set<std::string> seen;
  int error = 0;
  for (addrinfo* one = found; one != nullptr; one = one->ai_next) {
    if (!seen.emplace(reinterpret_cast<char*>(one->ai_addr), one->ai_addrlen)
             .second) {
      continue;
    }
    error = AddTcpListener(loop, *one, result);
    // Many machines have no IPv6.
    if (error != 0 && error != EAFNOSUPPORT && error != EADDRNOTAVAIL) {
      return absl::ErrnoToStatus(error, failure);
    }
  }
  if (result.listeners.empty()) return absl::ErrnoToStatus(error, failure);
  return result;
}

}  // namespace nbdraid::io
