#ifndef NBDRAID_TOOLS_CRASHTEST_SCENARIOS_OLD_CONTENT_H_
#define NBDRAID_TOOLS_CRASHTEST_SCENARIOS_OLD_CONTENT_H_

#include "io/task.h"
#include "tools/crashtest/scenarios/scenario_runner.h"

namespace nbdraid::crashtest {

// Disks that hold the superblocks and logs of other arrays.

// A disk of another array, perhaps with the same UUID, is offered at assembly
// and then added.
io::Task<> Stranger(ScenarioRunner& runner);
// The array is created again with the same UUID on the disks of the old one, of
// which one more turns up later.
io::Task<> CreatedOver(ScenarioRunner& runner);
// A client keeps md superblocks in an array whose data starts at sector 0.
io::Task<> InnerSuperblock(ScenarioRunner& runner);

}  // namespace nbdraid::crashtest

#endif  // NBDRAID_TOOLS_CRASHTEST_SCENARIOS_OLD_CONTENT_H_
