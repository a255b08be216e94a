#ifndef NBDRAID_NBD_TLS_STREAM_H_
#define NBDRAID_NBD_TLS_STREAM_H_

#include <memory>

#include "absl/status/status.h"
#include "io/system/stream.h"
#include "io/task.h"
#include "nbd/tls_credentials.h"

namespace nbdraid::nbd {

// Wraps `stream` in TLS, in place, and does the server's side of the handshake.
// A client that is refused gives Unauthenticated.
io::Task<absl::Status> StartTls(std::unique_ptr<io::Stream>& stream,
                                const TlsCredentials& credentials);

}  // namespace nbdraid::nbd

#endif  // NBDRAID_NBD_TLS_STREAM_H_
