#ifndef NBDRAID_NBD_TLS_CREDENTIALS_H_
#define NBDRAID_NBD_TLS_CREDENTIALS_H_

#include <memory>
#include <string>

#include "absl/status/status.h"
#include "absl/status/statusor.h"

struct gnutls_session_int;

namespace nbdraid::nbd {

// What the server proves itself with, and what it asks of clients.
class TlsCredentials {
 public:
  using Loaded = absl::StatusOr<std::shared_ptr<const TlsCredentials>>;

  // Reads server-cert.pem and server-key.pem. If there is a ca-cert.pem, a
  // client needs a certificate from that CA that ca-crl.pem does not revoke.
  static Loaded FromCertificates(const std::string& directory);

  // Reads lines of USER:HEXKEY, as psktool writes them.
  static Loaded FromPskFile(const std::string& path);

  virtual ~TlsCredentials() = default;

  // Sets up a server's session, which must not outlive this.
  virtual absl::Status ApplyTo(gnutls_session_int* session) const = 0;
};

}  // namespace nbdraid::nbd

#endif  // NBDRAID_NBD_TLS_CREDENTIALS_H_
