#ifndef NBDRAID_TOOLS_CRASHTEST_SCENARIOS_SCENARIOS_H_
#define NBDRAID_TOOLS_CRASHTEST_SCENARIOS_SCENARIOS_H_

#include <span>

#include "io/loop.h"
#include "io/task.h"
#include "tools/crashtest/array/array_configuration.h"
#include "tools/crashtest/scenarios/scenario_runner.h"

namespace nbdraid::crashtest {

// A bad day that ends: faults that pass or an owner's mistake, over one run or
// several. It destroys no data, so all of that must be had again afterwards.
struct Scenario {
  const char* name;
  int weight;
  bool (*fits)(const ArrayConfiguration&);
  // It leaves every device working and among those of the next assembly.
  io::Task<> (*play)(ScenarioRunner&);
};

std::span<const Scenario> Scenarios();
const Scenario& DrawScenario(const ArrayConfiguration& config,
                             io::RandomSource& random);

// Plays it on a copy of a machine that has just been cut off, unless earlier
// trouble has put that machine's data at risk.
io::Task<> RunScenario(const Scenario& scenario, io::Loop& loop,
                       io::RandomSource& random, Report& report,
                       Machine machine);

}  // namespace nbdraid::crashtest

#endif  // NBDRAID_TOOLS_CRASHTEST_SCENARIOS_SCENARIOS_H_
