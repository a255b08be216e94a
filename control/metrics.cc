#include "control/metrics.h"

#include <CivetServer.h>
#include <netdb.h>

#include <array>
#include <utility>
#include <vector>

#include "absl/strings/str_cat.h"
#include "control/metrics_families.h"
#include "io/status_macros.h"
#include "io/system/socket.h"
#include "prometheus/collectable.h"
#include "prometheus/exposer.h"

namespace nbdraid::control {
namespace {

class Collector final : public prometheus::Collectable {
 public:
  explicit Collector(MetricsServer::SnapshotSource source)
      : source_(std::move(source)) {}

  std::vector<prometheus::MetricFamily> Collect() const override {
    const std::optional<Snapshot> snapshot = source_();
    if (!snapshot) return {};
    return MetricFamilies(*snapshot);
  }

 private:
  MetricsServer::SnapshotSource source_;
};

// The web server takes a list in a syntax of its own, in which a stray name can
// mean every interface. So it gets one numeric address, IPv4 if there is one.
absl::StatusOr<std::string> NumericAddress(const io::TcpAddress& address) {
  int error = 0;
  for (const int family : {AF_INET, AF_INET6}) {
    const addrinfo hints{.ai_family = family, .ai_socktype = SOCK_STREAM};
    addrinfo* found = nullptr;
    error = getaddrinfo(address.host.empty() ? nullptr : address.host.c_str(),
                        "0", &hints, &found);
    if (error != 0) continue;
    std::array<char, NI_MAXHOST> host{};
    error = getnameinfo(found->ai_addr, found->ai_addrlen, host.data(),
                        host.size(), nullptr, 0, NI_NUMERICHOST);
    freeaddrinfo(found);
    if (error != 0) continue;
    return family == AF_INET
               ? absl::StrCat(host.data(), ":", address.port)
               : absl::StrCat("[", host.data(), "]:", address.port);
  }
  return absl::InvalidArgumentError(absl::StrCat(
      "cannot serve metrics on ", address.host, ": ", gai_strerror(error)));
}

// The web server's exception has no cause in it. Its log has, and while it
// starts it logs on the caller's thread.
thread_local std::string first_complaint;

int KeepFirstComplaint(const mg_connection* /*connection*/,
                       const char* message) {
  if (first_complaint.empty()) first_complaint = message;
  return 1;
}

}  // namespace

absl::StatusOr<std::unique_ptr<MetricsServer>> MetricsServer::Start(
    const std::string& host_port, SnapshotSource snapshot) {
  ASSIGN_OR_RETURN(const io::TcpAddress address,
                   io::ParseTcpAddress(host_port));
  ASSIGN_OR_RETURN(const std::string numeric, NumericAddress(address));

  std::unique_ptr<MetricsServer> server(new MetricsServer);
  server->collector_ = std::make_shared<Collector>(std::move(snapshot));
  CivetCallbacks callbacks;
  callbacks.log_message = KeepFirstComplaint;
  first_complaint.clear();
  try {
    // The timeout frees a thread from a client that says nothing.
    server->exposer_ = std::make_unique<prometheus::Exposer>(
        std::vector<std::string>{"listening_ports", numeric, "num_threads", "4",
                                 "request_timeout_ms", "5000"},
        &callbacks);
  } catch (const std::exception&) {
    return absl::FailedPreconditionError(
        absl::StrCat("cannot serve metrics: ", first_complaint,
                     "; give --metrics another address"));
  }
  server->exposer_->RegisterCollectable(server->collector_);
  return server;
}

MetricsServer::~MetricsServer() = default;

int MetricsServer::port() const {
  return exposer_->GetListeningPorts().front();
}

}  // namespace nbdraid::control
