#include "cache/layout.h"

#include "gtest/gtest.h"
#include "io/random_source.h"

namespace nbdraid::cache {
namespace {

TEST(LayoutTest, EveryPartIsOnTheDeviceAndApart) {
  io::RandomSource random(1);
  int planned = 0;
  for (int i = 0; i < 2000; ++i) {
    const uint64_t device = random.Skewed(uint64_t{1} << 42);
    const uint64_t bucket = 64 * io::kKiB << random.Below(9);
    const absl::StatusOr<Layout> layout =
        Layout::Plan(device, bucket, random.Skewed(uint64_t{1} << 50));
    if (!layout.ok()) continue;
    ++planned;
    ASSERT_LE(layout->CheckpointOffset(1) + layout->checkpoint_bytes,
              layout->buckets_offset);
    ASSERT_LE(layout->BucketOffset(layout->buckets), device);
    ASSERT_LE(layout->slots_per_bucket * kRecordBytes, bucket);
    ASSERT_LE(layout->regions(), kMaxRegions);
    const BucketId last = layout->buckets - 1;
    ASSERT_EQ(layout->BucketOf(layout->FirstSlot(last) +
                               (layout->slots_per_bucket - 1)),
              last);
  }
  EXPECT_GT(planned, 200);
}

TEST(BlockRangeTest, PartsOfBlocksAreTouchedButNotWithin) {
  EXPECT_EQ(BlockRange::Touching(1, 2 * kBlockBytes).size(), 3);
  EXPECT_EQ(BlockRange::Within(1, 2 * kBlockBytes).size(), 1);
  EXPECT_EQ(BlockRange::Within(1, 2).size(), 0);
}

}  // namespace
}  // namespace nbdraid::cache
