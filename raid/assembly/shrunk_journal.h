#ifndef NBDRAID_RAID_ASSEMBLY_SHRUNK_JOURNAL_H_
#define NBDRAID_RAID_ASSEMBLY_SHRUNK_JOURNAL_H_

#include <vector>

#include "io/loop.h"
#include "io/task.h"
#include "raid/assembly/device_selection.h"

namespace nbdraid::raid {

// If the devices of all journals have shrunk, and their logs lie well before
// the new end, makes the rings that much shorter. Otherwise it leaves them, for
// CheckPlacement to refuse. It writes nothing.
io::Task<> FitShrunkJournals(io::Loop& loop,
                             std::vector<Candidate>& candidates);

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_ASSEMBLY_SHRUNK_JOURNAL_H_
