#ifndef NBDRAID_RAID_ASSEMBLY_VOLUME_H_
#define NBDRAID_RAID_ASSEMBLY_VOLUME_H_

#include "absl/status/statusor.h"
#include "io/loop.h"
#include "io/task.h"
#include "raid/assembly/assembled_array.h"
#include "raid/assembly/options.h"
#include "raid/format/superblock.h"

namespace nbdraid::raid {

// Makes an array of one member of a plain volume and its current journals. It
// writes nothing.
io::Task<absl::StatusOr<AssembledArray>> AssembleVolume(
    io::Loop& loop, const VolumeOptions& options, const StartOptions& start);

// Whether a volume's journal is neither a former one nor an old copy.
bool IsCurrent(const Superblock& journal, const VolumeOptions& options);

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_ASSEMBLY_VOLUME_H_
