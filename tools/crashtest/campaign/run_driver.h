#ifndef NBDRAID_TOOLS_CRASHTEST_CAMPAIGN_RUN_DRIVER_H_
#define NBDRAID_TOOLS_CRASHTEST_CAMPAIGN_RUN_DRIVER_H_

#include <cstdint>
#include <optional>

#include "io/task.h"
#include "tools/crashtest/array/machine.h"
#include "tools/crashtest/array/operator.h"
#include "tools/crashtest/checker/client.h"
#include "tools/crashtest/simulation/coverage.h"

namespace nbdraid::crashtest {

enum class Script : uint8_t {
  kLoad,   // Use the array, and have a cut fall somewhere in that.
  kCheck,  // Read it, check its parity and stop it.
};

// What is done with a simulated array in one run.
class RunDriver {
 public:
  struct Options {
    Script script = Script::kLoad;
    bool brief = false;  // Few requests, and no faults.
    bool with_incidents = true;
    bool after_cut_in_start = false;
  };

  RunDriver(RunContext context, Options options)
      : context_(context), options_(options) {}

  // Always ends with the run cut. True if the script had ended by then.
  io::Task<bool> Run();

  bool cut_in_start() const { return cut_in_ == Phase::kStart; }

 private:
  enum class Phase : uint8_t { kStart, kReplay, kLoad, kIncident, kStop, kEnd };

  Phase DrawAim() const;
  void Enter(Phase phase, uint64_t expected_requests);
  io::Task<> Exercise(Operator& owner);
  io::Task<> Tune(Operator& owner) const;
  io::Task<> Serve(Operator& owner);
  io::Task<> PlayIncident(Operator& owner);
  RequestMix DrawLoad(bool heavy) const;
  void NoteCut();
  void CountState(Operator& owner) const;

  RunContext context_;
  Options options_;
  Phase aim_ = Phase::kEnd;
  Phase phase_ = Phase::kStart;
  Phase cut_in_ = Phase::kEnd;
  Operator* owner_ = nullptr;
  std::optional<Event> incident_;
};

}  // namespace nbdraid::crashtest

#endif  // NBDRAID_TOOLS_CRASHTEST_CAMPAIGN_RUN_DRIVER_H_
