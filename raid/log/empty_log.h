#ifndef NBDRAID_RAID_LOG_EMPTY_LOG_H_
#define NBDRAID_RAID_LOG_EMPTY_LOG_H_

#include <cstdint>

#include "absl/status/status.h"
#include "io/block_device.h"
#include "io/task.h"
#include "raid/format/superblock.h"

namespace nbdraid::raid {

// Durably writes a log with nothing in it, at the tail and for the UUID that
// `superblock` has. No record in the ring may have a number from `sequence` on.
io::Task<absl::Status> WriteEmptyLog(io::BlockDevice& device,
                                     const Superblock& superblock,
                                     uint64_t sequence);

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_LOG_EMPTY_LOG_H_
