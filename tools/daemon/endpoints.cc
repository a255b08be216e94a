#include "tools/daemon/endpoints.h"

#include <utility>

#include "glog/logging.h"
#include "io/status_macros.h"
#include "io/system/socket.h"

namespace nbdraid::tools {

absl::StatusOr<Endpoints> OpenEndpoints(io::SystemLoop& loop,
                                        const ServerOptions& options) {
  Endpoints endpoints;
  if (!options.tls_certificates.empty() && !options.tls_psk.empty()) {
    return absl::InvalidArgumentError(
        "give --tls-certificates or --tls-psk, not both");
  }
  if (!options.tls_certificates.empty()) {
    ASSIGN_OR_RETURN(endpoints.tls, nbd::TlsCredentials::FromCertificates(
                                        options.tls_certificates));
  } else if (!options.tls_psk.empty()) {
    ASSIGN_OR_RETURN(endpoints.tls,
                     nbd::TlsCredentials::FromPskFile(options.tls_psk));
  }
  for (const std::string& text : options.listen) {
    ASSIGN_OR_RETURN(const io::TcpAddress address, io::ParseTcpAddress(text));
    ASSIGN_OR_RETURN(io::TcpListeners bound, io::ListenTcp(loop, address));
    LOG(INFO) << "listening on " << address.host << ", port " << bound.port;
    LOG_IF(WARNING, !bound.loopback_only && endpoints.tls == nullptr)
        << "listening on " << text
        << " without TLS: anyone who can reach it can read and write the "
           "array; see --tls-certificates and --tls-psk";
    for (auto& listener : bound.listeners)
      endpoints.tcp.push_back(std::move(listener));
  }
  return endpoints;
}

}  // namespace nbdraid::tools
