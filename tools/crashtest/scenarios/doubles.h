#ifndef NBDRAID_TOOLS_CRASHTEST_SCENARIOS_DOUBLES_H_
#define NBDRAID_TOOLS_CRASHTEST_SCENARIOS_DOUBLES_H_

#include "io/task.h"
#include "tools/crashtest/scenarios/scenario_runner.h"

namespace nbdraid::crashtest {

// Devices that bear the name of one of the array's, and are not the right one.

// A member or journal is copied while the array runs. After more writes, the
// copy is offered in its place, beside it, or to be re-added.
io::Task<> OldCopy(ScenarioRunner& runner);
// One disk is offered twice, at assembly or while it is in use.
io::Task<> Alias(ScenarioRunner& runner);
// Each half of the members is written without the other, and then all are
// offered together.
io::Task<> Halves(ScenarioRunner& runner);

}  // namespace nbdraid::crashtest

#endif  // NBDRAID_TOOLS_CRASHTEST_SCENARIOS_DOUBLES_H_
