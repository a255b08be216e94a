#ifndef NBDRAID_TOOLS_DAEMON_CONTENTS_H_
#define NBDRAID_TOOLS_DAEMON_CONTENTS_H_

#include <optional>
#include <string>

#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "io/block_device.h"
#include "io/task.h"
#include "raid/format/superblock.h"
#include "raid/start.h"
#include "tools/launch/claims.h"

namespace nbdraid::tools {

// What a user might not want overwritten.
struct Contents {
  // Follows the device's name: "holds an ext4 file system". Empty for nothing.
  std::string description;
  std::optional<raid::Superblock> superblock;
  raid::DevicePast past;
  Claims claims;
  // Set if it seems blank, but has sectors that cannot be read.
  absl::Status doubt;
};

// Looks for md's superblocks, and for all that libblkid knows. It only reads.
io::Task<absl::StatusOr<Contents>> FindContents(io::BlockDevice& device);

}  // namespace nbdraid::tools

#endif  // NBDRAID_TOOLS_DAEMON_CONTENTS_H_
