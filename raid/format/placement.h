#ifndef NBDRAID_RAID_FORMAT_PLACEMENT_H_
#define NBDRAID_RAID_FORMAT_PLACEMENT_H_

#include <cstdint>
#include <optional>
#include <vector>

#include "absl/status/status.h"
#include "io/block_device.h"
#include "io/buffer.h"
#include "raid/format/superblock.h"
#include "raid/stripe/byte_range.h"

namespace nbdraid::raid {

// Where things lie on one device of an array.

// The most that a bitmap of our making takes.
inline constexpr uint64_t kBitmapRoom = 128 * io::kKiB;

ByteRange BadBlockArea(const Superblock& superblock);
// The bitmap and the PPL share a field, and so a place.
ByteRange BitmapArea(const Superblock& superblock, uint64_t bytes,
                     const io::DeviceInfo& device);
ByteRange PplHeaderArea(const Superblock& superblock);

inline constexpr uint64_t kSmallestExtensionBytes = 2 * io::kKiB;
// The places of the extension area's two copies, or none if md uses either.
std::vector<ByteRange> ExtensionPlaces(const Superblock& superblock,
                                       const io::DeviceInfo& device,
                                       uint64_t bitmap_bytes);
// The same for the two copies of the row maps.
std::vector<ByteRange> RowMapPlaces(const Superblock& superblock,
                                    const io::DeviceInfo& device,
                                    uint64_t bitmap_bytes);

// Checks that the superblock, the bad-block list, the PPL, a bitmap of
// `bitmap_bytes` and the data area are on the device, aligned and apart.
absl::Status CheckPlacement(const Superblock& superblock,
                            const io::DeviceInfo& device,
                            uint64_t bitmap_bytes = 0);

// Sets the offsets in `superblock` for a new device, whose data area takes all
// that is left. That is nothing if the device is too small.
void Place(Superblock& superblock, const io::DeviceInfo& device,
           Metadata metadata, bool bitmap,
           std::optional<uint64_t> data_offset_bytes,
           uint64_t bitmap_room = kBitmapRoom);

// The same for a device that joins an array: `superblock` is another member's,
// whose offsets are kept if they leave room for `member_bytes`. If not, it
// gives up as little of the unused space as it must.
void PlaceAlike(Superblock& superblock, const io::DeviceInfo& device,
                uint64_t member_bytes, uint64_t bitmap_bytes);

// Where data starts behind a 1.1 or 1.2 superblock. From 2 GiB on it leaves
// what mdadm does, for Linux to reshape into, as far as `member_bytes` allows.
uint64_t DefaultDataOffset(uint64_t device_bytes, uint64_t chunk_bytes,
                           std::optional<uint64_t> member_bytes);

// Ends a member's data area with its device, which may have shrunk. A journal's
// is a ring, and stays as it is.
void TrimToDevice(Superblock& superblock, const io::DeviceInfo& device);

// Whether a 1.0 superblock is no longer where Linux looks for it.
bool IsDisplaced(const Superblock& superblock, const io::DeviceInfo& device);

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_FORMAT_PLACEMENT_H_
