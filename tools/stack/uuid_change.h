#ifndef NBDRAID_TOOLS_STACK_UUID_CHANGE_H_
#define NBDRAID_TOOLS_STACK_UUID_CHANGE_H_

#include <vector>

#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "io/loop.h"
#include "io/task.h"
#include "raid/format/superblock.h"
#include "raid/start.h"

namespace nbdraid::tools {

// Devices get a new UUID one at a time, so a cut can leave an array with two.
// The change begins with a run of the array whose id is odd, like every run's,
// and each device that gets the new UUID gets the next id with it. So the
// halves know each other, and which of them is ahead.

// The array has the new UUID if this succeeds. After a cut or an error it has
// the old one, once UndoUuidChange has run, or else the new one everywhere.
io::Task<absl::Status> ChangeUuid(io::Loop& loop, raid::AssembleOptions options,
                                  raid::Uuid uuid, bool force);

// Whether a change that was cut off has reached `one` and not `other`.
bool IsAheadInUuidChange(const raid::Superblock& one,
                         const raid::Superblock& other);

// Takes back a change that was cut off, and says whether there was one. It can
// be cut off itself. If there is one and `read_only` is set, it refuses.
io::Task<absl::StatusOr<bool>> UndoUuidChange(
    std::vector<raid::DevicePtr> devices, bool read_only = false);

}  // namespace nbdraid::tools

#endif  // NBDRAID_TOOLS_STACK_UUID_CHANGE_H_
