#ifndef NBDRAID_ATTACH_NBD_NETLINK_H_
#define NBDRAID_ATTACH_NBD_NETLINK_H_

#include <cstdint>
#include <string>

#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "absl/time/time.h"

// The commands of Linux's NBD client. They block. The sockets are those of
// connections that are past the handshake, and the kernel takes its own
// reference to them.
namespace nbdraid::attach::nbd_netlink {

struct Export {
  std::string backend;  // Shown in sysfs, and needed to reconnect.
  uint64_t size = 0;
  uint32_t sector_bytes = 0;
  uint16_t flags = 0;  // As in a handshake.
  // How long a request waits while there is no connection.
  absl::Duration patience;
};

bool IsAvailable();

// Returns the index of the device.
absl::StatusOr<uint32_t> Connect(const Export& served, int socket);

// InvalidArgument if the device is not that backend's. Until the kernel has
// seen the last connection end, it ignores the socket, and says nothing.
absl::Status Reconnect(uint32_t index, const std::string& backend, int socket);

absl::Status Disconnect(uint32_t index);

}  // namespace nbdraid::attach::nbd_netlink

#endif  // NBDRAID_ATTACH_NBD_NETLINK_H_
