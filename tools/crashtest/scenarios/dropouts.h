#ifndef NBDRAID_TOOLS_CRASHTEST_SCENARIOS_DROPOUTS_H_
#define NBDRAID_TOOLS_CRASHTEST_SCENARIOS_DROPOUTS_H_

#include "io/task.h"
#include "tools/crashtest/scenarios/scene.h"

namespace nbdraid::crashtest {

// Devices drop out and come back. They may lose their write caches meanwhile,
// and the writes that they failed may land after all.

// No more members than the level allows. They are re-added, up to minutes
// later.
io::Task<> MemberReturns(Scene& scene);
// More than that, at one instant, perhaps after others and with the journal.
io::Task<> MembersReturn(Scene& scene);
// The journal, perhaps with the only copy of some data.
io::Task<> JournalReturns(Scene& scene);
// Devices that are not there yet when the array is assembled.
io::Task<> LateDevice(Scene& scene);

}  // namespace nbdraid::crashtest

#endif  // NBDRAID_TOOLS_CRASHTEST_SCENARIOS_DROPOUTS_H_
