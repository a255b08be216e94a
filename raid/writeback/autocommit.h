#ifndef NBDRAID_RAID_WRITEBACK_AUTOCOMMIT_H_
#define NBDRAID_RAID_WRITEBACK_AUTOCOMMIT_H_

#include "io/task.h"
#include "raid/log/journal.h"
#include "raid/state/environment.h"
#include "raid/state/run_state.h"

namespace nbdraid::raid {

// Flushes the log when answered writes have been volatile for long enough,
// until the array closes.
io::Task<> RunAutocommit(const Environment& env, const RunState& run,
                         Journal& journal);

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_WRITEBACK_AUTOCOMMIT_H_
