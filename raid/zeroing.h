#ifndef NBDRAID_RAID_ZEROING_H_
#define NBDRAID_RAID_ZEROING_H_

#include <cstdint>

#include "absl/status/status.h"
#include "io/block_device.h"

namespace nbdraid::raid {

struct Engine;

// md's log has no entry for zeroing. A small range is logged as a write of
// zeros, and punched where that would be written. For a large one the log is
// first emptied of older data, and the superblocks name the rows while they are
// punched: after a crash we finish the job, and Linux sees a dirty array.

io::Task<absl::Status> ZeroBytes(Engine& engine, uint64_t offset,
                                 uint64_t length, io::ZeroOptions options);

// Zeroes the whole stripes of the range, where that is quick.
io::Task<absl::Status> TrimBytes(Engine& engine, uint64_t offset,
                                 uint64_t length, io::Durability durability);

// Finishes what a crash interrupted.
io::Task<absl::Status> FinishZeroing(Engine& engine);

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_ZEROING_H_
