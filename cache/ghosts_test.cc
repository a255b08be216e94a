#include "cache/ghosts.h"

#include <algorithm>

#include "gtest/gtest.h"

namespace nbdraid::cache {
namespace {

TEST(GhostsTest, KnowsTheLatestHalfAndForgetsWhatIsOlderThanAll) {
  constexpr uint64_t kCapacity = 10'000;
  Ghosts ghosts(kCapacity);
  for (Block block = 0; block < 5 * kCapacity; ++block) {
    ghosts.Add(block);
    ASSERT_TRUE(ghosts.Contains(block - std::min(block, kCapacity / 2 - 1)));
  }
  uint64_t mistaken = 0;
  for (Block block = 0; block < 4 * kCapacity; ++block)
    mistaken += ghosts.Contains(block) ? 1 : 0;
  EXPECT_LT(mistaken, 4 * kCapacity / 100);
}

}  // namespace
}  // namespace nbdraid::cache
