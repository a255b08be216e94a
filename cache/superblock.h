#ifndef NBDRAID_CACHE_SUPERBLOCK_H_
#define NBDRAID_CACHE_SUPERBLOCK_H_

#include <cstdint>
#include <string>

#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "io/block_device.h"
#include "io/task.h"

namespace nbdraid::cache {

inline constexpr uint32_t kFormatVersion = 1;
inline constexpr size_t kMaxLabelBytes = 32;
inline constexpr size_t kMaxOriginNameBytes = 256;

// Says what a cache device is. docs/cache.md has the bytes.
struct Superblock {
  // Random for each formatting. Every other checksum on the device covers it,
  // so nothing from before a formatting is valid after it.
  uint64_t format_id = 0;
  uint64_t device_bytes = 0;
  uint64_t bucket_bytes = 0;
  uint64_t origin_bytes = 0;
  std::string origin_name;
  std::string label;
};

// InvalidArgument unless it is one line that fits.
absl::Status CheckLabel(absl::string_view label);

// NotFound if the device is no cache, DataLoss if it is a damaged one, and
// Unimplemented if it is one of another version. Errors name the device.
io::Task<absl::StatusOr<Superblock>> ReadSuperblock(io::BlockDevice& device);
// Whether an error of ReadSuperblock is one of the last two.
bool IsUnusableSuperblock(const absl::Status& error);
// Durable on return.
io::Task<absl::Status> WriteSuperblock(io::BlockDevice& device,
                                       const Superblock& superblock);
// Durably wipes it, even if damaged. NotFound if there is none.
io::Task<absl::Status> EraseSuperblock(io::BlockDevice& device);

}  // namespace nbdraid::cache

#endif  // NBDRAID_CACHE_SUPERBLOCK_H_
