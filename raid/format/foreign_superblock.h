#ifndef NBDRAID_RAID_FORMAT_FOREIGN_SUPERBLOCK_H_
#define NBDRAID_RAID_FORMAT_FOREIGN_SUPERBLOCK_H_

#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "absl/time/time.h"
#include "io/block_device.h"
#include "io/task.h"
#include "raid/format/superblock.h"
#include "raid/stripe/byte_range.h"

namespace nbdraid::raid {

// A format of md's that we can name and erase, but not serve. All of them lie
// near the end of the device, after the data.
struct ForeignSuperblock {
  // What 0.90 says of its array. A container may hold several.
  struct Array {
    Uuid uuid{};
    int32_t level = 0;
    uint32_t raid_disks = 0;
    absl::Time created;
    absl::Time updated;
  };

  ByteRange place;
  std::string metadata;     // As mdadm calls it: "0.90", "imsm" or "ddf".
  std::string description;  // "a raid5 array with md's 0.90 superblock"
  std::optional<Array> array;
};

// A place that cannot be read holds none: it may be a bad sector in our data.
io::Task<std::vector<ForeignSuperblock>> FindForeignSuperblocks(
    io::BlockDevice& device);

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_FORMAT_FOREIGN_SUPERBLOCK_H_
