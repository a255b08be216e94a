#ifndef NBDRAID_RAID_ASSEMBLY_ASSEMBLE_H_
#define NBDRAID_RAID_ASSEMBLY_ASSEMBLE_H_

#include "absl/status/statusor.h"
#include "io/loop.h"
#include "io/task.h"
#include "raid/assembly/assembled_array.h"
#include "raid/assembly/device_selection.h"
#include "raid/assembly/options.h"

namespace nbdraid::raid {

// Reads the devices' superblocks, bad-block lists and bitmap, and settles which
// of them make the array. It writes nothing.
io::Task<absl::StatusOr<AssembledArray>> Assemble(
    io::Loop& loop, const AssembleOptions& options, const StartOptions& start,
    HalfRebuilt half_rebuilt);

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_ASSEMBLY_ASSEMBLE_H_
