#ifndef NBDRAID_RAID_JOURNAL_CHANGES_H_
#define NBDRAID_RAID_JOURNAL_CHANGES_H_

#include "absl/status/status.h"
#include "io/task.h"
#include "raid/format/device.h"
#include "raid/state/array_device.h"

namespace nbdraid::raid {

struct Engine;

// Callers of all these hold Engine::administration.

io::Task<absl::Status> AddJournal(Engine& engine, DevicePtr device);
io::Task<absl::Status> RemoveJournal(Engine& engine, ArrayDevicePtr journal);

// A journal that has died while the array was idle is found only by a write.
io::Task<absl::Status> FindDeadJournals(Engine& engine);

// Leaves little to drain, so that writers need not be held for long. They must
// be held before the caller next suspends.
io::Task<absl::Status> DrainWhileServing(Engine& engine);

// And callers of these hold the writers too.

// Leaves all data durable on the members, and a working log empty.
io::Task<absl::Status> EmptyJournal(Engine& engine);
// Empties a suspended log, and then drops it if its device has failed.
io::Task<absl::Status> EndSuspension(Engine& engine);

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_JOURNAL_CHANGES_H_
