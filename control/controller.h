#ifndef NBDRAID_CONTROL_CONTROLLER_H_
#define NBDRAID_CONTROL_CONTROLLER_H_

#include <functional>
#include <string>
#include <utility>
#include <vector>

#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "cache/cache.h"
#include "control/attribute.h"
#include "io/loop.h"
#include "io/sync.h"
#include "io/task.h"
#include "raid/array.h"

namespace nbdraid::control {

struct Assignment {
  std::string name;
  std::string value;
};

// Splits each "NAME=VALUE".
absl::StatusOr<std::vector<Assignment>> ParseAssignments(
    const std::vector<std::string>& texts);

// Applies the table to one running array.
class Controller {
 public:
  Controller(io::Loop& loop, std::string name, raid::Array& array,
             cache::Cache& cache);

  Snapshot TakeSnapshot() const;

  // Checks every value before it acts on any. The settings among them take
  // effect together, so their order does not matter.
  io::Task<absl::Status> Set(std::vector<Assignment> assignments);

  // The same, and the devices keep them for every later start.
  io::Task<absl::Status> Save(std::vector<Assignment> assignments);
  // The devices no longer keep these. Their values stay in force.
  io::Task<absl::Status> Forget(std::vector<std::string> names);

  // The assignments that would bring a new server to the present settings,
  // with those for one job if `transient`.
  std::vector<Assignment> Settings(bool transient = false) const;

  // Calls `listener` at the end of each Set.
  void OnSet(std::function<void()> listener) { on_set_ = std::move(listener); }

  // Hold the result for as long as the array is being changed. Fails once Close
  // has been called.
  io::Task<absl::StatusOr<io::Semaphore::Permit>> BeginChange();
  // Refuses further changes, and waits for those under way.
  io::Task<> Close();

 private:
  Tunables tunables() const { return {array_.settings(), cache_.settings()}; }
  io::Task<absl::Status> Configure(std::vector<Assignment> settings);

  const std::string name_;
  raid::Array& array_;
  cache::Cache& cache_;
  io::Semaphore changes_;
  io::Semaphore configuring_;
  io::Semaphore saving_;
  std::vector<Assignment> applied_;  // The latest for each setting, in order.
  std::function<void()> on_set_ = [] {};
  bool closed_ = false;
};

}  // namespace nbdraid::control

#endif  // NBDRAID_CONTROL_CONTROLLER_H_
