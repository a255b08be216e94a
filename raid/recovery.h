#ifndef NBDRAID_RAID_RECOVERY_H_
#define NBDRAID_RAID_RECOVERY_H_

#include "absl/status/status.h"
#include "io/task.h"
#include "raid/start.h"

namespace nbdraid::raid {

struct Engine;

// Reads the log and opens it where it ends. Nothing is written: the log's rows
// become the backlog and the dirty pages, and are served from there.
io::Task<absl::Status> RecoverLog(Engine& engine, const StartOptions& start);

// Opens a log with nothing in it. PrepareToWrite gives it its first record.
void OpenEmptyLog(Engine& engine);

// Settles what to do about parity that may be wrong from row `first` on. A
// degraded array is refused unless it is forced.
absl::Status NoteUnsynced(Engine& engine, Row first, Trust trust,
                          const StartOptions& start);

// Before an array's first write: makes durable what assembly has read, brings
// mirrors level, and finishes what a crash cut off. It can be cut off itself.
io::Task<absl::Status> PrepareToWrite(Engine& engine);

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_RECOVERY_H_
