#ifndef NBDRAID_TOOLS_KEEPER_KEEPER_LINK_H_
#define NBDRAID_TOOLS_KEEPER_KEEPER_LINK_H_

#include <cstdint>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "absl/status/statusor.h"
#include "io/system/unique_fd.h"

namespace nbdraid::tools {

// Whichever of a server and its keeper starts the other gives it this
// descriptor.
inline constexpr int kKeeperLinkFd = 3;

// One end of the socket on which a server talks to its keeper. Each sees the
// other's death as its end.
class KeeperLink {
 public:
  // The values pass between versions.
  enum class News : uint8_t {
    kProgress = 'P',  // The start has got further.
    kReady = 'R',
    kExports = 'X',  // These are now all the connections to NBD members.
  };
  struct Export {
    std::string identity;
    io::UniqueFd socket;
  };
  struct Message {
    News news;
    std::vector<Export> exports;
  };

  static absl::StatusOr<std::pair<KeeperLink, KeeperLink>> MakePair();
  static KeeperLink Inherit();

  KeeperLink() = default;

  bool valid() const { return socket_.valid(); }
  int fd() const { return socket_.get(); }

  // Never waits. kExports takes them from io::ExportSocket.
  void Send(News news) const;
  // Waits. Nothing means that the other end has been closed.
  std::optional<Message> Receive() const;

 private:
  explicit KeeperLink(int fd) : socket_(fd) {}

  io::UniqueFd socket_;
};

}  // namespace nbdraid::tools

#endif  // NBDRAID_TOOLS_KEEPER_KEEPER_LINK_H_
