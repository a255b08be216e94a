#include "io/simulated_loop.h"

#include <algorithm>
#include <utility>

#include "glog/logging.h"

namespace nbdraid::io {

void SimulatedLoop::Poll(absl::Time deadline) {
  CHECK(deadline != absl::InfiniteFuture()) << "deadlock: every task waits";
  now_ = std::max(now_, deadline);
}

void SimulatedLoop::Reorder(std::vector<std::coroutine_handle<>>& ready) {
  // std::shuffle may differ between standard libraries; a seed must not.
  for (size_t left = ready.size(); left > 1; --left) {
    std::swap(ready[left - 1], ready[Random() % left]);
  }
}

}  // namespace nbdraid::io
