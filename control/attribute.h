#ifndef NBDRAID_CONTROL_ATTRIBUTE_H_
#define NBDRAID_CONTROL_ATTRIBUTE_H_

#include <cstdint>
#include <functional>
#include <optional>
#include <string>
#include <vector>

#include "absl/status/status.h"
#include "absl/strings/string_view.h"
#include "cache/cache.h"
#include "io/task.h"
#include "raid/array.h"
#include "raid/array_status.h"
#include "raid/state/settings.h"

namespace nbdraid::control {

// Everything that can be tuned. Changing a copy has no effect, so values can be
// checked before there is an array.
struct Tunables {
  raid::Settings array;
  cache::Settings cache;
};

// One moment of a served array. It is plain data, and may go to other threads.
struct Snapshot {
  std::string name;  // "md0"
  raid::ArrayStatus array;
  cache::CacheStatus cache;
  Tunables tunables;
  raid::SavedSettings saved;
};

// What an attribute is read from.
struct View {
  const Snapshot& all;
  const raid::DeviceStatus* device = nullptr;  // Set under md/dev-*/.
};

// What an attribute acts on.
struct Target {
  raid::Array& array;
  cache::Cache& cache;
  int device = -1;  // Its number, under md/dev-*/.
};

// How an attribute appears in Prometheus.
struct Metric {
  // Without the "nbdraid_" prefix. It is a counter if this ends in "_total".
  std::string name;
  std::function<double(const View&)> value;  // In bytes, seconds or ratios.
};

// One row of the table. Values come and go without a final newline.
struct Attribute {
  bool writable() const { return tune || act; }
  bool per_device() const { return path.starts_with("md/dev-*/"); }

  std::string path;  // "md/level", "md/dev-*/state", "cache/label"
  std::string help;  // Whole sentences, with the unit.
  // Unset if there is nothing to show. It then reads as 0.
  std::function<std::string(const View&)> show;
  // Checks a value, and records it if it is a setting. A bad one gives
  // InvalidArgument, saying what would be good.
  std::function<absl::Status(absl::string_view, Tunables&)> tune;
  // Does what is not a setting, with a value that `tune`, if set, accepted.
  std::function<io::Task<absl::Status>(Target, std::string)> act;
  std::optional<Metric> metric;
  // A setting for one job, which does not belong in a configuration file.
  bool transient = false;
};

using Attributes = std::vector<Attribute>;

}  // namespace nbdraid::control

#endif  // NBDRAID_CONTROL_ATTRIBUTE_H_
