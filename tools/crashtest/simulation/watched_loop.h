#ifndef NBDRAID_TOOLS_CRASHTEST_SIMULATION_WATCHED_LOOP_H_
#define NBDRAID_TOOLS_CRASHTEST_SIMULATION_WATCHED_LOOP_H_

#include <cstdint>
#include <utility>

#include "absl/time/time.h"
#include "glog/logging.h"
#include "io/simulated_loop.h"
#include "io/task.h"

namespace nbdraid::crashtest {

// A simulated loop that aborts when a task takes far longer than any sound one,
// in time or in turns of the loop.
class WatchedLoop final : public io::SimulatedLoop {
 public:
  using SimulatedLoop::SimulatedLoop;

  template <typename T>
  T RunWatched(io::Task<T> task) {
    deadline_ = Now() + kPatience;
    turns_ = 0;
    return Run(std::move(task));
  }

 protected:
  void Poll(absl::Time deadline) override {
    CHECK(deadline <= deadline_ && ++turns_ < kMostTurns)
        << "the array has stopped making progress";
    SimulatedLoop::Poll(deadline);
  }

 private:
  static constexpr absl::Duration kPatience = absl::Hours(12);
  static constexpr uint64_t kMostTurns = 20'000'000;

  absl::Time deadline_;
  uint64_t turns_ = 0;
};

}  // namespace nbdraid::crashtest

#endif  // NBDRAID_TOOLS_CRASHTEST_SIMULATION_WATCHED_LOOP_H_
