#ifndef NBDRAID_TOOLS_CRASHTEST_SCENARIOS_DAMAGED_LOG_H_
#define NBDRAID_TOOLS_CRASHTEST_SCENARIOS_DAMAGED_LOG_H_

#include "io/task.h"
#include "tools/crashtest/scenarios/scenario_runner.h"

namespace nbdraid::crashtest {

// Part of the log cannot be read at one assembly, and can at the next.
io::Task<> UnreadableLog(ScenarioRunner& runner);
// One sector of the log goes bad after a crash. That may cost the write in its
// record, and no other.
io::Task<> BadLogSector(ScenarioRunner& runner);

}  // namespace nbdraid::crashtest

#endif  // NBDRAID_TOOLS_CRASHTEST_SCENARIOS_DAMAGED_LOG_H_
