#include "raid/format/bad_blocks.h"

#include <cstdint>
#include <random>

#include "absl/status/statusor.h"
#include "gtest/gtest.h"
#include "raid/format/superblock.h"
#include "raid/stripe/geometry.h"

namespace nbdraid::raid {
namespace {

Superblock WithListOf(uint16_t sectors) {
  return {.member_sectors = 8000,
          .data_offset = 2048,
          .bad_block_sectors = sectors,
          .bad_block_offset = 16};
}

TEST(BadBlocksTest, DecodingUndoesEncoding) {
  const Superblock superblock = WithListOf(8);
  std::mt19937_64 random(1);
  BadBlocks blocks(superblock);
  for (int step = 0; step < 300; ++step) {
    const Row first(random() % 900);
    const RowRange rows{.begin = first, .end = first + random() % 100};
    if (random() % 2 == 0) {
      ASSERT_TRUE(blocks.Remove(rows));
      ASSERT_EQ(blocks.FirstIn(rows), rows.end);
    } else {
      for (Row row = rows.begin; row < rows.end; ++row)
        ASSERT_TRUE(blocks.Add(row));
      ASSERT_EQ(blocks.FirstIn(rows), rows.begin);
    }
    const absl::StatusOr<BadBlocks> decoded =
        BadBlocks::Decode(superblock, blocks.Encode().bytes());
    ASSERT_TRUE(decoded.ok()) << decoded.status();
    ASSERT_EQ(decoded->rows(), blocks.rows()) << step;
  }
}

TEST(BadBlocksTest, AFullListRefusesAChangeThatNeedsAnotherEntry) {
  BadBlocks blocks(WithListOf(1));
  for (uint64_t entry = 0; entry < 64; ++entry) {
    for (uint64_t i = 0; i < 3; ++i)
      ASSERT_TRUE(blocks.Add(Row(entry * 10 + i)));
  }
  const auto before = blocks.rows();
  EXPECT_FALSE(blocks.Add(Row(5)));
  EXPECT_FALSE(blocks.Remove(Only(Row(1))));
  EXPECT_EQ(blocks.rows(), before);
  EXPECT_TRUE(blocks.Add(Row(3)));
}

}  // namespace
}  // namespace nbdraid::raid
