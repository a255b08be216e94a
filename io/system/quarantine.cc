#include "io/system/quarantine.h"

#include <fcntl.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#include <cerrno>
#include <cstdint>

#include "absl/strings/str_cat.h"
#include "glog/logging.h"
#include "io/system/spawn.h"

namespace nbdraid::io {
namespace {

// A quarantine is a socket that listens under an abstract name, so it needs no
// directory and nothing of it outlives its last holder.
class Name {
 public:
  explicit Name(const std::string& identity) {
    uint64_t hash = 0xcbf29ce484222325;  // FNV-1a.
    for (const unsigned char byte : identity)
      hash = (hash ^ byte) * 0x100000001b3;
    absl::StrCat("nbdraid-quarantine-", absl::Hex(hash))
        .copy(&address_.sun_path[1], sizeof(address_.sun_path) - 1);
  }

  bool Give(decltype(&connect) call, const UniqueFd& fd) const {
    return call(fd.get(), reinterpret_cast<const sockaddr*>(&address_),
                sizeof(address_)) == 0;
  }

 private:
  sockaddr_un address_{.sun_family = AF_UNIX};
};

UniqueFd NewSocket() {
  return UniqueFd(
      socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0));
}

}  // namespace

UniqueFd Quarantine(const std::string& identity) {
  UniqueFd fd = NewSocket();
  if (Name(identity).Give(bind, fd)) listen(fd.get(), SOMAXCONN);
  return fd;
}

void HoldUntilClosed(const UniqueFd& quarantine, int socket) {
  shutdown(socket, SHUT_WR);
  fcntl(socket, F_SETFL, 0);  // Reads must wait.
  const SpawnOptions holder = {
      .descriptors = {socket, kNullDevice, kNullDevice, quarantine.get()},
      .new_session = true};
  LOG_IF(WARNING, !Spawn({"cat"}, holder).ok())
      << "an NBD server may still carry out a write that it has not "
         "answered; restart it before you use its export again";
}

bool IsQuarantined(const std::string& identity) {
  const UniqueFd fd = NewSocket();
  // Nobody accepts, so after thousands of questions the queue is full.
  if (!Name(identity).Give(connect, fd)) return errno == EAGAIN;
  ucred holder{};
  socklen_t size = sizeof(holder);
  return getsockopt(fd.get(), SOL_SOCKET, SO_PEERCRED, &holder, &size) == 0 &&
         (holder.uid == 0 || holder.uid == geteuid());
}

}  // namespace nbdraid::io
