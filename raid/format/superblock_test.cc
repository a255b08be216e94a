#include "raid/format/superblock.h"

#include <cstddef>
#include <cstdint>
#include <optional>
#include <random>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "absl/time/time.h"
#include "gtest/gtest.h"
#include "io/buffer.h"
#include "io/little_endian.h"
#include "raid/stripe/geometry.h"
#include "raid/stripe/plan.h"

namespace nbdraid::raid {
namespace {

Superblock RandomSuperblock(std::mt19937_64& random) {
  const auto word = [&] { return static_cast<uint32_t>(random()); };
  const Row zeroing(random() >> 8);
  Superblock superblock{
      .name = std::string(random() % 33, 'n'),
      .created = absl::FromUnixSeconds(word()),
      .level = static_cast<int32_t>(word()),
      .layout = word(),
      .member_sectors = random(),
      .chunk_sectors = word(),
      .raid_disks = word(),
      .features = word(),
      .updated = absl::FromUnixMicros(static_cast<int64_t>(random() >> 12)),
      .events = random(),
      .resync_offset = random(),
      .roles = std::vector<uint16_t>(random() % 400),
      .extension =
          SuperblockExtension{
              .run_id = random(),
              .zeroing = {.begin = zeroing, .end = zeroing + word()},
              .journal_lag = static_cast<uint16_t>(random()),
              .trust = static_cast<Trust>(random() % 3),
              .at_rest = random() % 2 == 0,
              .mirror_lost = random() % 2 == 0,
              .parity_verified = random() % 2 == 0},
      .device_number = word(),
      .super_offset = random(),
      .data_offset = random(),
      .data_sectors = random(),
      .recovery_offset = random(),
      .bitmap_offset = static_cast<int32_t>(word()),
      .corrected_reads = word(),
      .bad_block_offset = static_cast<int32_t>(word())};
  for (uint16_t& role : superblock.roles)
    role = static_cast<uint16_t>(random());
  for (uint8_t& byte : superblock.array_uuid)
    byte = static_cast<uint8_t>(random());
  for (uint8_t& byte : superblock.device_uuid)
    byte = static_cast<uint8_t>(random());
  return superblock;
}

TEST(SuperblockTest, DecodingUndoesEncoding) {
  std::mt19937_64 random(1);
  const io::Buffer page(io::kPageSize);
  for (int trial = 0; trial < 200; ++trial) {
    Superblock superblock = RandomSuperblock(random);
    EncodeSuperblock(superblock, page.bytes());
    const absl::StatusOr<Superblock> decoded = DecodeSuperblock(page.bytes());
    ASSERT_TRUE(decoded.ok()) << decoded.status();
    superblock.checksum = decoded->checksum;
    ASSERT_EQ(*decoded, superblock) << trial;
  }
}

TEST(SuperblockTest, NoFlippedBitGoesUnnoticed) {
  std::mt19937_64 random(2);
  const Superblock superblock = RandomSuperblock(random);
  const io::Buffer page(io::kPageSize);
  EncodeSuperblock(superblock, page.bytes());
  for (size_t bit = 0; bit < superblock.EncodedBytes() * 8; ++bit) {
    page.bytes()[bit / 8] ^= std::byte{1} << (bit % 8);
    ASSERT_FALSE(DecodeSuperblock(page.bytes()).ok()) << bit;
    page.bytes()[bit / 8] ^= std::byte{1} << (bit % 8);
  }
}

TEST(SuperblockTest, AnUpdateByLinuxVoidsTheExtension) {
  constexpr size_t kEventsAt = 200;
  constexpr size_t kChecksumAt = 216;
  const io::Buffer page(io::kPageSize);
  EncodeSuperblock(
      {.events = 7, .extension = SuperblockExtension{.at_rest = true}},
      page.bytes());
  io::Store<uint64_t>(page.bytes(), kEventsAt, 8);
  io::Store<uint32_t>(page.bytes(), kChecksumAt,
                      io::Load<uint32_t>(page.bytes(), kChecksumAt) + 1);
  const absl::StatusOr<Superblock> decoded = DecodeSuperblock(page.bytes());
  ASSERT_TRUE(decoded.ok()) << decoded.status();
  EXPECT_EQ(decoded->events, 8U);
  EXPECT_EQ(decoded->extension, std::nullopt);
}

}  // namespace
}  // namespace nbdraid::raid
