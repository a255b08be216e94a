#ifndef NBDRAID_RAID_ASSEMBLY_CREATE_H_
#define NBDRAID_RAID_ASSEMBLY_CREATE_H_

#include "absl/status/statusor.h"
#include "io/loop.h"
#include "io/task.h"
#include "raid/assembly/assembled_array.h"
#include "raid/assembly/create_plan.h"
#include "raid/assembly/options.h"

namespace nbdraid::raid {

// An array as `plan` would make it, only in memory. A read-only start is a
// trial.
io::Task<absl::StatusOr<AssembledArray>> LayOut(io::Loop& loop,
                                                const CreateOptions& options,
                                                const CreatePlan& plan,
                                                const StartOptions& start);

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_ASSEMBLY_CREATE_H_
