#ifndef NBDRAID_RAID_REQUESTS_EXTENT_REQUESTS_H_
#define NBDRAID_RAID_REQUESTS_EXTENT_REQUESTS_H_

#include <cstdint>

#include "absl/status/statusor.h"
#include "io/block_device.h"
#include "io/task.h"
#include "raid/datapath/zero_finder.h"
#include "raid/log/dirty_pages.h"
#include "raid/state/array_locks.h"
#include "raid/state/environment.h"
#include "raid/state/run_state.h"
#include "raid/stripe/byte_range.h"

namespace nbdraid::raid {

// Tells which parts of the array are holes or zeros. Only whole stripes are
// called so.
class ExtentRequests {
 public:
  ExtentRequests(const Environment& env, const RunState& run, ArrayLocks& locks,
                 const DirtyPages& dirty, const ZeroFinder& zeros)
      : env_(env), run_(run), locks_(locks), dirty_(dirty), zeros_(zeros) {}

  // As BlockDevice's.
  io::Task<absl::StatusOr<io::Extent>> Describe(uint64_t offset,
                                                uint64_t length);
  // For a request that would zero `range`: leaves out the holes that it starts
  // with.
  io::Task<absl::StatusOr<ByteRange>> SkipHoles(ByteRange range);

 private:
  const Environment& env_;
  const RunState& run_;
  ArrayLocks& locks_;
  const DirtyPages& dirty_;
  const ZeroFinder& zeros_;
};

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_REQUESTS_EXTENT_REQUESTS_H_
