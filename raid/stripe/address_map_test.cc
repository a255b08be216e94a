#include "raid/stripe/address_map.h"

#include <cstdint>
#include <random>
#include <vector>

#include "gtest/gtest.h"
#include "io/buffer.h"
#include "raid/stripe/byte_range.h"
#include "raid/stripe/geometry.h"
#include "raid/stripe/sample_geometries.h"

namespace nbdraid::raid {
namespace {

using io::kPageSize;

std::vector<AddressMap> Maps() {
  std::vector<AddressMap> maps = {AddressMap(PlainGeometry(256 * kPageSize))};
  for (Geometry geometry : AllLayouts(5)) {
    geometry.chunk_bytes = 4 * kPageSize;
    maps.emplace_back(geometry);
  }
  return maps;
}

TEST(AddressMapTest, TheCellsOfARangeMapBackToThatRange) {
  std::mt19937_64 random(1);
  for (const AddressMap& map : Maps()) {
    for (int trial = 0; trial < 50; ++trial) {
      const uint64_t pages = 1 + random() % 40;
      const ArrayPage first(random() % (map.array_pages() - pages));
      const ByteRange range{.offset = first.value() * kPageSize,
                            .length = pages * kPageSize};
      std::vector<Cell> cells;
      for (const auto& run : map.Split(first, pages)) {
        for (uint64_t i = 0; i < run.pages; ++i) {
          cells.push_back({.row = run.first.row + i, .slot = run.first.slot});
          ASSERT_EQ(map.Locate(run.page + i), cells.back());
          ASSERT_TRUE(map.RowsAround(range).contains(cells.back().row));
        }
      }
      ASSERT_EQ(map.RangesOf(cells), std::vector{range});
    }
  }
}

TEST(AddressMapTest, TheRowsOfWholeStripesHoldNothingElse) {
  std::mt19937_64 random(2);
  for (const AddressMap& map : Maps()) {
    const ByteRange range{
        .offset = random() % 100'000,
        .length = 2 * map.stripe_bytes() + random() % 100'000};
    const ByteRange stripes = map.WholeStripesIn(range);
    EXPECT_LT(stripes.offset - range.offset, map.stripe_bytes());
    EXPECT_LT(range.end() - stripes.end(), map.stripe_bytes());
    const RowRange rows = map.RowsAround(stripes);
    std::vector<Cell> cells;
    for (Row row = rows.begin; row < rows.end; ++row) {
      for (const int slot : map.RolesOf(row).data)
        cells.push_back({.row = row, .slot = slot});
    }
    EXPECT_EQ(map.RangesOf(cells), std::vector{stripes});
    EXPECT_EQ(map.EndOfStripesBefore(rows.end), stripes.end());
    EXPECT_EQ(map.EndOfStripesBegunBefore(rows.begin + 1),
              stripes.offset + map.stripe_bytes());
  }
}

TEST(AddressMapTest, ARangeWithNoWholeStripeGivesItsEnd) {
  const AddressMap map(SampleGeometry(Level::kRaid5, kLeftSymmetric, 4));
  EXPECT_EQ(map.WholeStripesIn({.offset = 1, .length = 4 * kPageSize}),
            (ByteRange{.offset = 4 * kPageSize + 1}));
}

}  // namespace
}  // namespace nbdraid::raid
