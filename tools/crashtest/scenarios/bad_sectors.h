#ifndef NBDRAID_TOOLS_CRASHTEST_SCENARIOS_BAD_SECTORS_H_
#define NBDRAID_TOOLS_CRASHTEST_SCENARIOS_BAD_SECTORS_H_

#include "io/task.h"
#include "tools/crashtest/scenarios/scenario_runner.h"

namespace nbdraid::crashtest {

// Several members get bad sectors, perhaps more than max_read_errors, but no
// row gets more than its parity covers.
io::Task<> BadSectors(ScenarioRunner& runner);

}  // namespace nbdraid::crashtest

#endif  // NBDRAID_TOOLS_CRASHTEST_SCENARIOS_BAD_SECTORS_H_
