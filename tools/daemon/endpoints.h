#ifndef NBDRAID_TOOLS_DAEMON_ENDPOINTS_H_
#define NBDRAID_TOOLS_DAEMON_ENDPOINTS_H_

#include <memory>
#include <vector>

#include "absl/status/statusor.h"
#include "io/system/stream.h"
#include "io/system/system_loop.h"
#include "nbd/tls_credentials.h"
#include "tools/launch/server_options.h"

namespace nbdraid::tools {

// Where clients reach the server.
struct Endpoints {
  std::vector<std::unique_ptr<io::Listener>> tcp;
  std::shared_ptr<const nbd::TlsCredentials> tls;
};

// Call it before any device is opened, so that a busy port or a bad key changes
// nothing.
absl::StatusOr<Endpoints> OpenEndpoints(io::SystemLoop& loop,
                                        const ServerOptions& options);

}  // namespace nbdraid::tools

#endif  // NBDRAID_TOOLS_DAEMON_ENDPOINTS_H_
