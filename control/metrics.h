#ifndef NBDRAID_CONTROL_METRICS_H_
#define NBDRAID_CONTROL_METRICS_H_

#include <functional>
#include <memory>
#include <optional>
#include <string>

#include "absl/status/statusor.h"
#include "control/attribute.h"

namespace prometheus {
class Collectable;
class Exposer;
}  // namespace prometheus

namespace nbdraid::control {

// Serves the attribute table to Prometheus at /metrics, on threads of its own.
class MetricsServer {
 public:
  // Called on those threads. It gives nothing while the array starts or stops.
  using SnapshotSource = std::function<std::optional<Snapshot>()>;

  // `host_port` has the forms of io::ParseTcpAddress.
  static absl::StatusOr<std::unique_ptr<MetricsServer>> Start(
      const std::string& host_port, SnapshotSource snapshot);

  // Waits for scrapes in progress, so the source must not be waiting for the
  // calling thread.
  ~MetricsServer();

  int port() const;

 private:
  MetricsServer() = default;

  std::shared_ptr<prometheus::Collectable> collector_;
  std::unique_ptr<prometheus::Exposer> exposer_;
};

}  // namespace nbdraid::control

#endif  // NBDRAID_CONTROL_METRICS_H_
