#ifndef NBDRAID_NBD_HANDSHAKE_H_
#define NBDRAID_NBD_HANDSHAKE_H_

#include <memory>

#include "absl/status/statusor.h"
#include "io/loop.h"
#include "io/system/stream.h"
#include "io/task.h"
#include "nbd/options.h"
#include "nbd/request.h"

namespace nbdraid::nbd {

// Greets a client and answers its options until it has chosen an export. If it
// starts TLS, `stream` is replaced. With `tls` set, it must.
io::Task<absl::StatusOr<Agreement>> Negotiate(
    io::Loop& loop, std::unique_ptr<io::Stream>& stream, const Exports& exports,
    const TlsCredentials* tls);

}  // namespace nbdraid::nbd

#endif  // NBDRAID_NBD_HANDSHAKE_H_
