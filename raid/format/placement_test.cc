#include "raid/format/placement.h"

#include <cstdint>
#include <optional>
#include <random>
#include <vector>

#include "absl/status/status.h"
#include "gtest/gtest.h"
#include "io/block_device.h"
#include "io/buffer.h"
#include "raid/format/superblock.h"

namespace nbdraid::raid {
namespace {

TEST(PlacementTest, WhatIsPlacedPassesTheCheckAndSoDoesASpareOfAnotherSize) {
  std::mt19937_64 random(1);
  for (int trial = 0; trial < 2000; ++trial) {
    const auto metadata = static_cast<Metadata>(random() % 3);
    const uint64_t bitmap_bytes = random() % 2 * (300 + random() % 100'000);
    const uint32_t sector = random() % 2 == 0 ? 512 : 4096;
    io::DeviceInfo device{.size = 4 * io::kMiB + random() % 100'000 * sector,
                          .block_size = sector};
    Superblock superblock{.roles = std::vector<uint16_t>(kMostDevices)};
    Place(superblock, device, metadata, bitmap_bytes > 0, std::nullopt);
    ASSERT_EQ(CheckPlacement(superblock, device, bitmap_bytes),
              absl::OkStatus())
        << trial;
    ASSERT_EQ(superblock.metadata(), metadata);
    const uint64_t member_bytes = superblock.data_sectors * io::kSectorSize;
    ASSERT_GT(member_bytes + 2 * io::kMiB, device.size);

    device.size += random() % 1000 * sector;
    PlaceAlike(superblock, device, member_bytes, bitmap_bytes);
    ASSERT_EQ(CheckPlacement(superblock, device, bitmap_bytes),
              absl::OkStatus())
        << trial;
    ASSERT_GE(superblock.data_sectors * io::kSectorSize, member_bytes);
  }
}

TEST(PlacementTest, DataThatCoversTheBadBlockListOrOverrunsTheDeviceIsRefused) {
  const io::DeviceInfo device{.size = 8 * io::kMiB};
  Superblock superblock;
  Place(superblock, device, Metadata::k12, false, 3 * io::kPageSize);
  EXPECT_TRUE(absl::IsDataLoss(CheckPlacement(superblock, device)));
  Place(superblock, device, Metadata::k12, false, 4 * io::kPageSize);
  EXPECT_EQ(CheckPlacement(superblock, device), absl::OkStatus());
  ++superblock.data_sectors;
  EXPECT_TRUE(absl::IsDataLoss(CheckPlacement(superblock, device)));
}

}  // namespace
}  // namespace nbdraid::raid
