#ifndef NBDRAID_IO_SIMULATED_LOOP_H_
#define NBDRAID_IO_SIMULATED_LOOP_H_

#include <coroutine>
#include <cstdint>
#include <random>
#include <vector>

#include "absl/time/time.h"
#include "io/loop.h"

namespace nbdraid::io {

// A loop whose clock jumps to the next timer, and whose random numbers and
// order of scheduling follow from a seed. It aborts when everything waits and
// no timer is set.
class SimulatedLoop : public Loop {
 public:
  explicit SimulatedLoop(uint64_t seed = 1) : random_(seed) {}

  absl::Time Now() override { return now_; }
  uint64_t Random() override { return random_(); }

 protected:
  void Poll(absl::Time deadline) override;
  void Reorder(std::vector<std::coroutine_handle<>>& ready) override;

 private:
  absl::Time now_ = absl::FromUnixSeconds(1'700'000'000);
  std::mt19937_64 random_;
};

}  // namespace nbdraid::io

#endif  // NBDRAID_IO_SIMULATED_LOOP_H_
