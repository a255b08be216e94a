#include "tools/keeper/keeper_link.h"

#include <fcntl.h>
#include <sys/socket.h>

#include <array>
#include <cerrno>
#include <cstring>

#include "io/system/export_sockets.h"
#include "tools/launch/server_options.h"

namespace nbdraid::tools {
namespace {

constexpr size_t kMostSockets = 253;  // The kernel's limit for one message.
constexpr size_t kMostBytes = 128 << 10;

struct alignas(cmsghdr) Rights {
  std::array<char, CMSG_SPACE(kMostSockets * sizeof(int))> bytes{};
};

}  // namespace

absl::StatusOr<std::pair<KeeperLink, KeeperLink>> KeeperLink::MakePair() {
  std::array<int, 2> ends{};
  if (socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, ends.data()) != 0)
    return absl::ErrnoToStatus(errno, "cannot make a socket");
  return std::pair(KeeperLink(ends[0]), KeeperLink(ends[1]));
}

KeeperLink KeeperLink::Inherit() {
  fcntl(kKeeperLinkFd, F_SETFD, FD_CLOEXEC);
  return KeeperLink(kKeeperLinkFd);
}

void KeeperLink::Send(News news) const {
  if (!valid()) return;
  std::vector<std::string> identities;
  std::vector<int> sockets;
  for (const io::ExportSocket* one : io::ExportSocket::All()) {
    if (news != News::kExports || sockets.size() == kMostSockets) break;
    identities.push_back(one->identity());
    sockets.push_back(one->fd());
  }
  std::string text = static_cast<char>(news) + JoinList(identities);
  iovec body = {text.data(), text.size()};
  msghdr message = {.msg_iov = &body, .msg_iovlen = 1};
  Rights rights;
  if (const size_t size = sockets.size() * sizeof(int); size > 0) {
    message.msg_control = &rights;
    message.msg_controllen = CMSG_SPACE(size);
    cmsghdr* const header = CMSG_FIRSTHDR(&message);
    header->cmsg_len = CMSG_LEN(size);
    header->cmsg_level = SOL_SOCKET;
    header->cmsg_type = SCM_RIGHTS;
    std::memcpy(CMSG_DATA(header), sockets.data(), size);
  }
  sendmsg(fd(), &message, MSG_DONTWAIT | MSG_NOSIGNAL);
}

std::optional<KeeperLink::Message> KeeperLink::Receive() const {
  std::string text(kMostBytes, '\0');
  iovec body = {text.data(), text.size()};
  Rights rights;
  msghdr message = {.msg_iov = &body,
                    .msg_iovlen = 1,
                    .msg_control = &rights,
                    .msg_controllen = sizeof(rights)};
  const ssize_t size =
      TEMP_FAILURE_RETRY(recvmsg(fd(), &message, MSG_CMSG_CLOEXEC));
  if (size <= 0) return std::nullopt;

  Message received = {.news = static_cast<News>(text.front())};
  const cmsghdr* const header = CMSG_FIRSTHDR(&message);
  if (header == nullptr) return received;
  std::vector<int> sockets((header->cmsg_len - CMSG_LEN(0)) / sizeof(int));
  std::memcpy(sockets.data(), CMSG_DATA(header), sockets.size() * sizeof(int));
  auto identities =
      SplitList(text.substr(1, size - 1)).value_or(std::vector<std::string>());
  identities.resize(sockets.size());
  for (size_t i = 0; i < sockets.size(); ++i)
    received.exports.push_back({identities[i], io::UniqueFd(sockets[i])});
  return received;
}

}  // namespace nbdraid::tools
