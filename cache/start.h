#ifndef NBDRAID_CACHE_START_H_
#define NBDRAID_CACHE_START_H_

#include <cstdint>
#include <memory>
#include <string>

#include "absl/status/statusor.h"
#include "cache/checkpoint_format.h"
#include "cache/directory.h"
#include "cache/history.h"
#include "cache/ssd.h"
#include "cache/superblock.h"
#include "io/block_device.h"
#include "io/task.h"

namespace nbdraid::cache {

// What a cache device starts with.
struct Contents {
  Superblock superblock;
  std::unique_ptr<Directory> directory;
  Checkpoint checkpoint;  // The one that the directory came from.
  std::string why_empty;  // Set if there was something to keep, and it was not.
};

// The layout that Format would give, or its refusal.
absl::StatusOr<Layout> PlanFormat(const io::DeviceInfo& device,
                                  const io::DeviceInfo& origin,
                                  uint64_t bucket_bytes);

// Makes the device an empty cache. One that cannot be a cache is not written.
io::Task<absl::StatusOr<Contents>> Format(Ssd& ssd,
                                          const io::DeviceInfo& origin,
                                          const History& history,
                                          uint64_t bucket_bytes,
                                          std::string label);

// Keeps what is provably current on the device, or else formats it.
io::Task<absl::StatusOr<Contents>> Resume(Ssd& ssd,
                                          const io::DeviceInfo& origin,
                                          const History& history,
                                          uint64_t default_bucket_bytes);

}  // namespace nbdraid::cache

#endif  // NBDRAID_CACHE_START_H_
