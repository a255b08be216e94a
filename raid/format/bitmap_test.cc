#include "raid/format/bitmap.h"

#include <algorithm>
#include <cstdint>
#include <random>
#include <vector>

#include "absl/status/status.h"
#include "gtest/gtest.h"
#include "io/buffer.h"
#include "raid/format/superblock.h"
#include "raid/stripe/byte_range.h"
#include "raid/stripe/geometry.h"

namespace nbdraid::raid {
namespace {

constexpr Uuid kUuid = {1, 2, 3};
constexpr Geometry kGeometry = {
    .members = 3, .chunk_bytes = io::kPageSize, .rows = 1001};

Bitmap NewBitmap() {
  return Bitmap::Create(kUuid, kGeometry, 4 * io::kPageSize).value();
}

TEST(BitmapTest, WritingOnlyTheChangesKeepsACopyLevel) {
  std::mt19937_64 random(1);
  Bitmap bitmap = NewBitmap();
  Bitmap copy = Bitmap::FromHeader(bitmap.image(), kUuid, kGeometry).value();
  ASSERT_EQ(copy.regions(), 251U);
  std::vector<bool> model(bitmap.regions());
  for (int step = 0; step < 200; ++step) {
    for (uint64_t left = random() % 4; left > 0; --left) {
      const uint64_t region = random() % model.size();
      model[region] = random() % 4 == 0;
      bitmap.Assign(region, model[region]);
    }
    const ByteRange part = bitmap.TakeChanges();
    std::ranges::copy(bitmap.image().subspan(part.offset, part.length),
                      &copy.image()[part.offset]);
    for (uint64_t region = 0; region < model.size(); ++region)
      ASSERT_EQ(copy.Test(region), model[region]) << step;

    const RowRange rows{.begin = Row(random() % 1001), .end = Row(1001)};
    Row first = rows.begin;
    while (first < rows.end && !model[first.value() / 4]) ++first;
    ASSERT_EQ(bitmap.FirstSetIn(rows), first);
  }
}

TEST(BitmapTest, OneThatIsOlderThanTheSuperblocksHasEveryBitSet) {
  Bitmap bitmap = NewBitmap();
  bitmap.set_events(9);
  bitmap.DistrustIfOlderThan(9);
  EXPECT_EQ(bitmap.FirstSetIn({.end = Row(1001)}), Row(1001));
  bitmap.DistrustIfOlderThan(10);
  for (uint64_t region = 0; region < bitmap.regions(); ++region)
    ASSERT_TRUE(bitmap.Test(region));
  EXPECT_EQ(bitmap.events_cleared(), 10U);
}

TEST(BitmapTest, OneOfAnotherArrayIsRefused) {
  EXPECT_TRUE(absl::IsDataLoss(
      Bitmap::FromHeader(NewBitmap().image(), Uuid{4}, kGeometry).status()));
}

}  // namespace
}  // namespace nbdraid::raid
