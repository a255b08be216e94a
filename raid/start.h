#ifndef NBDRAID_RAID_START_H_
#define NBDRAID_RAID_START_H_

#include <memory>

#include "absl/status/statusor.h"
#include "io/loop.h"
#include "io/task.h"
#include "raid/array.h"
#include "raid/assembly/examine_journal.h"  // IWYU pragma: export
#include "raid/assembly/options.h"          // IWYU pragma: export
#include "raid/assembly/volume.h"           // IWYU pragma: export
#include "raid/stripe/geometry.h"

namespace nbdraid::raid {

// The ways to get a running array. Each checks all that it can before it writes
// anything, and its error is one line that names the device, the cause and the
// way out.

using StartedArray = absl::StatusOr<std::unique_ptr<Array>>;

// The geometry that CreateArray would give, or its refusal. Touches nothing.
absl::StatusOr<Geometry> PlanArray(const CreateOptions& options);

// Overwrites whatever is on the devices, and puts it back if that fails. A
// read-only start is a trial, which can never write and uses no journal.
io::Task<StartedArray> CreateArray(io::Loop& loop, CreateOptions options,
                                   StartOptions start = {});

io::Task<StartedArray> AssembleArray(io::Loop& loop, AssembleOptions options,
                                     StartOptions start = {});

// Serves a volume as it is. Nothing but clients' data is ever written to it.
io::Task<StartedArray> BuildVolume(io::Loop& loop, VolumeOptions options,
                                   StartOptions start = {});

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_START_H_
