#ifndef NBDRAID_TOOLS_CRASHTEST_SCENARIOS_DROPOUTS_H_
#define NBDRAID_TOOLS_CRASHTEST_SCENARIOS_DROPOUTS_H_

#include "io/task.h"
#include "tools/crashtest/scenarios/scenario_runner.h"

namespace nbdraid::crashtest {

// Devices drop out and come back. They may lose their write caches meanwhile,
// and the writes that they failed may land after all.

// No more members than the level allows. They are re-added, up to minutes
// later.
io::Task<> MemberReturns(ScenarioRunner& runner);
// More than that, at one instant, perhaps after others and with the journal.
io::Task<> MembersReturn(ScenarioRunner& runner);
// The journal, perhaps with the only copy of some data.
io::Task<> JournalReturns(ScenarioRunner& runner);
// Devices that are not there yet when the array is assembled.
io::Task<> LateDevice(ScenarioRunner& runner);

}  // namespace nbdraid::crashtest

#endif  // NBDRAID_TOOLS_CRASHTEST_SCENARIOS_DROPOUTS_H_
