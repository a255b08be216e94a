#ifndef NBDRAID_RAID_FORMAT_SUPERBLOCK_SEARCH_H_
#define NBDRAID_RAID_FORMAT_SUPERBLOCK_SEARCH_H_

#include <cstdint>
#include <optional>
#include <vector>

#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "io/block_device.h"
#include "io/task.h"
#include "raid/format/foreign_superblock.h"
#include "raid/format/superblock.h"
#include "raid/stripe/byte_range.h"

namespace nbdraid::raid {

// A device may have several superblocks: its own, those that earlier arrays
// left, and those of arrays that a client made on the device's array.

struct FoundSuperblock {
  ByteRange place;
  // Errors name the device: DataLoss if it is damaged, and Unimplemented if it
  // is of another format.
  absl::StatusOr<Superblock> superblock;
  std::optional<ForeignSuperblock> foreign;
  ByteRange data;  // What its array uses of the device.
  // A 1.1 or 1.2 superblock that was made for a device of another size: this
  // one before it was resized, or the array that this one is part of.
  bool other_size = false;
  // A 1.0 superblock that is no longer at the end, as the device has grown.
  bool displaced = false;
  // It is a client's: part of the data of the device's own array.
  bool nested = false;
};

// The device's own comes first.
using FoundSuperblocks = std::vector<FoundSuperblock>;

struct Search {
  // Go on when the device's own is found, and fail if a place cannot be read.
  bool all = false;
  // Look for a displaced one: at these sectors, and then in the last 64 MiB
  // that are not holes.
  bool displaced = false;
  std::vector<uint64_t> likely_sectors;
};

// Errors name the device.
io::Task<absl::StatusOr<FoundSuperblocks>> FindSuperblocks(
    io::BlockDevice& device, Search search = {});

// The first of them, or NotFound.
absl::StatusOr<Superblock> OwnSuperblock(
    const io::BlockDevice& device,
    const absl::StatusOr<FoundSuperblocks>& found);

// Durably zeroes `found`, or else none of them.
io::Task<absl::Status> EraseFound(io::BlockDevice& device,
                                  const FoundSuperblocks& found);

// Erases the superblocks of whatever array it was in, and of its clients'.
io::Task<absl::Status> Wipe(io::BlockDevice& device);

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_FORMAT_SUPERBLOCK_SEARCH_H_
