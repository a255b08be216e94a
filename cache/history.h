#ifndef NBDRAID_CACHE_HISTORY_H_
#define NBDRAID_CACHE_HISTORY_H_

#include <cstdint>
#include <optional>
#include <string>

#include "absl/status/statusor.h"
#include "io/task.h"

namespace nbdraid::cache {

// Lets a cache know whether its origin was written without it. The life of an
// origin is a series of runs, and a cache sees every write of the run that it
// is part of.
class History {
 public:
  virtual ~History() = default;

  // Tells the origin from all others.
  virtual std::string origin_name() const = 0;

  // The run in which the origin was last used, if it is certain that nothing
  // has been written outside it.
  virtual std::optional<uint64_t> previous_run_id() const = 0;

  // Durably ends all earlier runs, and gives the new one's id, which is not 0.
  virtual io::Task<absl::StatusOr<uint64_t>> BeginRun() = 0;
};

}  // namespace nbdraid::cache

#endif  // NBDRAID_CACHE_HISTORY_H_
