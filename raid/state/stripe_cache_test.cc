#include "raid/state/stripe_cache.h"

#include <cstddef>
#include <cstdint>

#include "gtest/gtest.h"
#include "io/buffer.h"
#include "raid/stripe/geometry.h"
#include "raid/stripe/page.h"

namespace nbdraid::raid {
namespace {

using State = StripeCache::State;

Cell CellAt(uint64_t row) { return {.row = Row(row)}; }

TEST(StripeCacheTest, DropsTheOldestCleanPageFirstAndDirtyOnesOnlyIfAllowed) {
  StripeCache cache;
  cache.Resize(3, false);
  cache.Put(CellAt(0), Page::Zeros(), State::kDirty);
  for (uint64_t row = 1; row <= 3; ++row)
    cache.Put(CellAt(row), Page::Zeros(), State::kClean);
  EXPECT_FALSE(cache.Find(CellAt(1), State::kClean));
  EXPECT_TRUE(cache.Find(CellAt(2), State::kClean));
  EXPECT_FALSE(cache.Find(CellAt(0), State::kClean));

  for (uint64_t row = 4; row <= 7; ++row)
    cache.Put(CellAt(row), Page::Zeros(), State::kDirty);
  cache.EraseClean({.end = Row(8)});
  EXPECT_EQ(cache.dirty_pages(), 5U);
  cache.Resize(3, true);
  EXPECT_EQ(cache.dirty_pages(), 3U);
  EXPECT_FALSE(cache.Find(CellAt(0), State::kDirty));
}

TEST(StripeCacheTest, KeepsItsOwnCopyOfAClientsPage) {
  StripeCache cache;
  cache.Resize(1, false);
  const io::Buffer client = io::Buffer::Zeroed(io::kPageSize);
  cache.Put(CellAt(0), Page::View(client.data()), State::kDirty);
  client.bytes()[0] = std::byte{1};
  EXPECT_EQ(cache.Find(CellAt(0), State::kDirty).data()[0], std::byte{0});
}

}  // namespace
}  // namespace nbdraid::raid
