#ifndef NBDRAID_TOOLS_LAUNCH_CLAIMS_H_
#define NBDRAID_TOOLS_LAUNCH_CLAIMS_H_

#include <cstdint>
#include <string>
#include <vector>

#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "io/block_device.h"
#include "io/loop.h"
#include "io/task.h"
#include "raid/format/superblock.h"
#include "raid/format/superblock_search.h"

namespace nbdraid::tools {

// A lock on a file cannot keep a device from being used twice, as it may have
// any number of addresses. So each server lists in its directory what it has,
// by the ids that are stored on the devices.

struct Claim {
  enum class Kind : uint8_t { kArray, kVolume, kDevice, kCache };

  Kind kind = Kind::kDevice;
  std::string id;
  std::string device;  // The address at which it was found.
};

using Claims = std::vector<Claim>;

// What the device says that it is: nothing, a cache, or a device of an array.
// `found` are its superblocks.
io::Task<absl::StatusOr<Claims>> ClaimsOf(io::BlockDevice& device,
                                          const raid::FoundSuperblocks& found);
Claim DeviceClaim(const raid::Uuid& array, uint32_t number,
                  const raid::Uuid& uuid, std::string device);
Claim CacheClaim(uint64_t format_id, std::string device);

// Replaces the list of `array`, whose directory we must hold.
absl::Status PublishClaims(const std::string& array, const Claims& claims);

// Refuses what any running array but `own` has. A device that one has through
// the export of `own` does not count: it is the content of that export.
absl::Status CheckUnclaimed(const Claims& wanted, const std::string& own = "");
// The same for a start, which waits a moment for a server that was killed.
io::Task<absl::Status> AwaitUnclaimed(io::Loop& loop, Claims wanted,
                                      std::string own);

}  // namespace nbdraid::tools

#endif  // NBDRAID_TOOLS_LAUNCH_CLAIMS_H_
