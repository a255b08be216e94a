#ifndef NBDRAID_RAID_PLACEMENT_H_
#define NBDRAID_RAID_PLACEMENT_H_

#include <cstdint>
#include <optional>

#include "absl/status/status.h"
#include "io/block_device.h"
#include "raid/array_status.h"
#include "raid/superblock.h"

namespace nbdraid::raid {

// Where things lie on one device of an array.

ByteRange BadBlockArea(const Superblock& superblock);
// The bitmap and the PPL share a field, and so a place.
ByteRange BitmapArea(const Superblock& superblock, uint64_t bytes,
                     const io::DeviceInfo& device);
ByteRange PplHeaderArea(const Superblock& superblock);

// Checks that the superblock, the bad-block list, the PPL, a bitmap of
// `bitmap_bytes` and the data area are on the device, aligned and apart.
absl::Status CheckPlacement(const Superblock& superblock,
                            const io::DeviceInfo& device,
                            uint64_t bitmap_bytes = 0);

// Sets the offsets in `superblock` for a new device, whose data area takes all
// that is left. That is nothing if the device is too small.
void Place(Superblock& superblock, const io::DeviceInfo& device,
           Metadata metadata, bool bitmap,
           std::optional<uint64_t> data_offset_bytes);

// The same for a device that joins an array: `superblock` is another member's,
// whose offsets are kept.
void PlaceAlike(Superblock& superblock, const io::DeviceInfo& device);

// The most that a bitmap of our making takes.
inline constexpr uint64_t kBitmapRoom = 128 * io::kKiB;

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_PLACEMENT_H_
