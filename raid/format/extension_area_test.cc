#include "raid/format/extension_area.h"

#include <cstddef>
#include <cstdint>
#include <optional>
#include <random>
#include <string>

#include "absl/status/status.h"
#include "absl/time/time.h"
#include "gtest/gtest.h"
#include "io/block_device.h"
#include "io/buffer.h"
#include "raid/format/placement.h"
#include "raid/format/superblock.h"

namespace nbdraid::raid {
namespace {

Superblock Owner() {
  return {.created = absl::FromUnixMillis(1500), .device_uuid = {7}};
}

TEST(ExtensionAreaTest, DecodingUndoesEncoding) {
  std::mt19937_64 random(1);
  const auto text = [&] {
    std::string bytes(random() % 30, ' ');
    for (char& byte : bytes) byte = static_cast<char>(1 + random() % 255);
    return bytes;
  };
  const io::Buffer copy(kSmallestExtensionBytes);
  for (int trial = 0; trial < 200; ++trial) {
    ExtensionArea area{.generation = random() >> 2};
    for (uint64_t left = random() % 30; left > 0; --left)
      area.settings[text()] = text();
    ASSERT_EQ(CheckSavedSettings(area.settings), absl::OkStatus());
    EncodeExtensionArea(area, Owner(), copy.bytes());
    ASSERT_EQ(DecodeExtensionArea(copy.bytes(), Owner()), area) << trial;
  }
}

TEST(ExtensionAreaTest, TakesAllThatFitsAndNoMore) {
  ExtensionArea area{.generation = 1,
                     .settings = {{"a", std::string(1989, 'x')}}};
  ASSERT_EQ(CheckSavedSettings(area.settings), absl::OkStatus());
  const io::Buffer copy(kSmallestExtensionBytes);
  EncodeExtensionArea(area, Owner(), copy.bytes());
  for (size_t at = 0; at < copy.size(); ++at) {
    copy.bytes()[at] ^= std::byte{4};
    ASSERT_EQ(DecodeExtensionArea(copy.bytes(), Owner()), std::nullopt) << at;
    copy.bytes()[at] ^= std::byte{4};
  }
  area.settings["a"] += 'x';
  EXPECT_TRUE(absl::IsInvalidArgument(CheckSavedSettings(area.settings)));
  EXPECT_TRUE(absl::IsInvalidArgument(
      CheckSavedSettings({{"a", std::string(1, '\0')}})));
}

TEST(ExtensionAreaTest, BelongsToOneDeviceOfOneArray) {
  const io::Buffer copy(io::kPageSize);
  EncodeExtensionArea({.generation = 1}, Owner(), copy.bytes());
  Superblock other = Owner();
  other.array_uuid = {9};
  other.created = absl::FromUnixSeconds(1);
  EXPECT_TRUE(DecodeExtensionArea(copy.bytes(), other));
  other.created = absl::FromUnixSeconds(2);
  EXPECT_FALSE(DecodeExtensionArea(copy.bytes(), other));
  other = Owner();
  other.device_uuid = {8};
  EXPECT_FALSE(DecodeExtensionArea(copy.bytes(), other));
}

TEST(ExtensionAreaTest, HasNoPlaceWhereAnythingElseLies) {
  const io::DeviceInfo device{.size = 16 * io::kMiB, .block_size = 512};
  const auto places = [&](Metadata metadata,
                          std::optional<uint64_t> data_offset,
                          uint64_t bitmap_bytes = 0) {
    Superblock superblock;
    Place(superblock, device, metadata, bitmap_bytes > 0, data_offset);
    return ExtensionPlaces(superblock, device, bitmap_bytes).size();
  };
  EXPECT_EQ(places(Metadata::k12, std::nullopt, kBitmapRoom), 2U);
  EXPECT_EQ(places(Metadata::k10, std::nullopt, kBitmapRoom), 2U);
  EXPECT_EQ(places(Metadata::k11, 516 * io::kKiB), 2U);
  EXPECT_EQ(places(Metadata::k11, 512 * io::kKiB), 0U);
  EXPECT_EQ(places(Metadata::k12, std::nullopt, 300 * io::kKiB), 0U);

  // A PPL of 1 MiB, 4 KiB after the superblock.
  const Superblock with_ppl{.features = kFeatureMultiplePpls,
                            .super_offset = 8,
                            .data_offset = 4096,
                            .data_sectors = 8,
                            .bitmap_offset = 2048 << 16 | 8};
  EXPECT_TRUE(ExtensionPlaces(with_ppl, device, 0).empty());
}

}  // namespace

}  // namespace nbdraid::raid
