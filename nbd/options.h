#ifndef NBDRAID_NBD_OPTIONS_H_
#define NBDRAID_NBD_OPTIONS_H_

#include <cstdint>
#include <map>
#include <memory>
#include <string>

#include "absl/time/time.h"
#include "io/block_device.h"
#include "nbd/tls_credentials.h"

namespace nbdraid::nbd {

// The devices must take any offset and length, and outlive the server. One may
// have several names. Clients that list exports see the empty name only if its
// device has no other. A device's read_only may change while it is served.
using Exports = std::map<std::string, io::BlockDevice*>;

struct ServerOptions {
  // If set, every client must use TLS.
  std::shared_ptr<const TlsCredentials> tls;
  int max_connections = 512;
  absl::Duration handshake_time = absl::Seconds(10);
  // How long Shutdown waits for a client to take its answers.
  absl::Duration farewell_time = absl::Seconds(2);
};

}  // namespace nbdraid::nbd

#endif  // NBDRAID_NBD_OPTIONS_H_
