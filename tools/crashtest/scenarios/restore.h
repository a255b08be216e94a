#ifndef NBDRAID_TOOLS_CRASHTEST_SCENARIOS_RESTORE_H_
#define NBDRAID_TOOLS_CRASHTEST_SCENARIOS_RESTORE_H_

#include "io/task.h"
#include "tools/crashtest/scenarios/scenario_runner.h"

namespace nbdraid::crashtest {

// The promise that every scenario ends with: data that still exists on the
// devices can be had again.

// Does what an owner does once the trouble is over: reads everything, replaces
// the members that are out or ask for it, and runs a check. No request may
// fail, and nothing may stay listed as lost or bad.
io::Task<> Restore(Operator& owner);
// The same after trouble in this run, unless the array needs a restart.
io::Task<> RestoreIfRunning(Operator& owner);

// Assembles the array and restores it, perhaps with cuts in that, and then
// reads it with as many members lost as its level allows. If the machine has
// pages that may fairly have been given up, it only reads: the rest must be
// there, and none may be wrong.
io::Task<> CheckRecoverable(ScenarioRunner& runner);

}  // namespace nbdraid::crashtest

#endif  // NBDRAID_TOOLS_CRASHTEST_SCENARIOS_RESTORE_H_
