#ifndef NBDRAID_RAID_LIFECYCLE_H_
#define NBDRAID_RAID_LIFECYCLE_H_

#include "absl/status/status.h"
#include "io/task.h"
#include "raid/assembly/options.h"

namespace nbdraid::raid {

struct Engine;

// Applies the settings, makes the array writable unless it is to be read-only,
// and starts its background work.
io::Task<absl::Status> Start(Engine& engine, const StartOptions& start);

// Refuses a command on an array that is read-only or stopping.
absl::Status CheckOpenToCommands(const Engine& engine);

// As in Array.
io::Task<absl::Status> SetReadOnly(Engine& engine, bool read_only);
io::Task<absl::Status> Stop(Engine& engine);

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_LIFECYCLE_H_
