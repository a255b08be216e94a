#ifndef NBDRAID_RAID_FORMAT_BITMAP_LAYOUT_H_
#define NBDRAID_RAID_FORMAT_BITMAP_LAYOUT_H_

#include <cstddef>
#include <cstdint>

namespace nbdraid::raid::bitmap_layout {

// The fields of a bitmap's header, and their values.
inline constexpr uint32_t kMagic = 0x6d746962;
inline constexpr uint32_t kVersion = 4;
inline constexpr size_t kVersionAt = 4;
inline constexpr size_t kUuidAt = 8;
inline constexpr size_t kEventsAt = 24;
inline constexpr size_t kEventsClearedAt = 32;
inline constexpr size_t kSyncSectorsAt = 40;
inline constexpr size_t kStateAt = 48;
inline constexpr size_t kRegionBytesAt = 52;
inline constexpr size_t kSweepSecondsAt = 56;
inline constexpr uint32_t kStaleOrFailed = 0x6;
inline constexpr uint32_t kStale = 0x2;

}  // namespace nbdraid::raid::bitmap_layout

#endif  // NBDRAID_RAID_FORMAT_BITMAP_LAYOUT_H_
