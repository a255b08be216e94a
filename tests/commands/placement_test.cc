#include "raid/format/placement.h"

#include <cstdint>
#include <optional>

#include "gtest/gtest.h"

namespace nbdraid::raid {
namespace {

using io::kGiB;
using io::kKiB;
using io::kMiB;
using io::kSectorSize;

TEST(PlacementTest, HeadRoomIsMdadmsFromTwoGibOn) {
  const auto offset = [](uint64_t device, uint64_t chunk = 512 * kKiB) {
    return DefaultDataOffset(device, chunk, std::nullopt);
  };
  EXPECT_EQ(offset(2 * kGiB - kSectorSize), kMiB);
  EXPECT_EQ(offset(2 * kGiB), 3 * kMiB);
  EXPECT_EQ(offset(10 * kGiB), 9 * kMiB);
  EXPECT_EQ(offset(128 * kGiB - kMiB), 65 * kMiB);
  EXPECT_EQ(offset(4000 * kGiB), 129 * kMiB);
  EXPECT_EQ(offset(2 * kGiB, 8 * kMiB), 17 * kMiB);
}

TEST(PlacementTest, HeadRoomGivesWayToTheSize) {
  const auto offset = [](uint64_t unused) {
    return DefaultDataOffset(200 * kGiB, 512 * kKiB, 200 * kGiB - unused);
  };
  EXPECT_EQ(offset(kGiB), 129 * kMiB);
  EXPECT_EQ(offset(20 * kMiB + 512 * kKiB), 20 * kMiB);
  EXPECT_EQ(offset(kMiB), kMiB);
}

TEST(PlacementTest, ASmallerDeviceGivesUpOnlyUnusedSpace) {
  constexpr uint64_t kMember = 30 * kMiB;
  for (const Metadata metadata :
       {Metadata::k10, Metadata::k11, Metadata::k12}) {
    for (const uint64_t bitmap_bytes : {0, 5000}) {
      Superblock model{.roles = std::vector<uint16_t>(128)};
      Place(model, {.size = kMember + 10 * kMiB}, metadata, bitmap_bytes > 0,
            9 * kMiB);
      for (const uint64_t extra : {10 * kMiB, 5 * kMiB + 512, 160 * kKiB}) {
        const io::DeviceInfo device{.size = kMember + extra, .block_size = 512};
        Superblock placed = model;
        PlaceAlike(placed, device, kMember, bitmap_bytes);
        EXPECT_EQ(CheckPlacement(placed, device, bitmap_bytes),
                  absl::OkStatus());
        EXPECT_GE(placed.data_sectors * kSectorSize, kMember);
        EXPECT_EQ(placed.bitmap_offset, model.bitmap_offset);
        EXPECT_EQ(placed.data_offset == model.data_offset, extra == 10 * kMiB);
      }
      PlaceAlike(model, {.size = kMember}, kMember, bitmap_bytes);
      EXPECT_LT(model.data_sectors * kSectorSize, kMember);
    }
  }
}

}  // namespace
}  // namespace nbdraid::raid
