#ifndef NBDRAID_TOOLS_CRASHTEST_SCENARIOS_ROT_H_
#define NBDRAID_TOOLS_CRASHTEST_SCENARIOS_ROT_H_

#include "io/task.h"
#include "tools/crashtest/scenarios/scenario_runner.h"

namespace nbdraid::crashtest {

// Data blocks of a RAID 6 change by themselves. A repair must mend them if the
// rows were checked just before, and keep what a client has written over them.
io::Task<> Rot(ScenarioRunner& runner);

}  // namespace nbdraid::crashtest

#endif  // NBDRAID_TOOLS_CRASHTEST_SCENARIOS_ROT_H_
