#ifndef NBDRAID_TOOLS_CRASHTEST_SCENARIOS_READ_ERRORS_H_
#define NBDRAID_TOOLS_CRASHTEST_SCENARIOS_READ_ERRORS_H_

#include "io/task.h"
#include "tools/crashtest/scenarios/scenario_runner.h"

namespace nbdraid::crashtest {

// Some devices cannot be read for a while, in a sector, a range or at all,
// during a drain, replay, rebuild, resync or scrub.
io::Task<> PassingReadErrors(ScenarioRunner& runner);

}  // namespace nbdraid::crashtest

#endif  // NBDRAID_TOOLS_CRASHTEST_SCENARIOS_READ_ERRORS_H_
