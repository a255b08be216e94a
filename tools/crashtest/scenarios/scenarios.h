#ifndef NBDRAID_TOOLS_CRASHTEST_SCENARIOS_SCENARIOS_H_
#define NBDRAID_TOOLS_CRASHTEST_SCENARIOS_SCENARIOS_H_

#include <span>

#include "io/loop.h"
#include "io/task.h"
#include "tools/crashtest/scenarios/scene.h"
#include "tools/crashtest/shape.h"

namespace nbdraid::crashtest {

// A bad day that ends: faults that pass or an owner's mistake, over one boot or
// several. It destroys no data, so all of that must be had again afterwards.
struct Scenario {
  const char* name;
  int weight;
  bool (*fits)(const Shape&);
  // It leaves every device working and among those of the next assembly.
  io::Task<> (*play)(Scene&);
};

std::span<const Scenario> Scenarios();
const Scenario& DrawScenario(const Shape& shape, Dice& dice);

// Plays it on a copy of a site that has just been cut off, unless earlier
// trouble has put that site's data at risk.
io::Task<> RunScenario(const Scenario& scenario, io::Loop& loop, Dice& dice,
                       Report& report, Site site);

}  // namespace nbdraid::crashtest

#endif  // NBDRAID_TOOLS_CRASHTEST_SCENARIOS_SCENARIOS_H_
