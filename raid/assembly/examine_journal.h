#ifndef NBDRAID_RAID_ASSEMBLY_EXAMINE_JOURNAL_H_
#define NBDRAID_RAID_ASSEMBLY_EXAMINE_JOURNAL_H_

#include "absl/status/statusor.h"
#include "io/loop.h"
#include "io/task.h"
#include "raid/format/device.h"
#include "raid/log/journal_report.h"

namespace nbdraid::raid {

// Reads a journal by itself, and writes nothing.
io::Task<absl::StatusOr<JournalReport>> ExamineJournal(io::Loop& loop,
                                                       DevicePtr journal);

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_ASSEMBLY_EXAMINE_JOURNAL_H_
