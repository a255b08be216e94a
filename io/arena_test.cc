#include "io/arena.h"

#include <algorithm>
#include <random>
#include <vector>

#include "gtest/gtest.h"

namespace nbdraid::io {
namespace {

TEST(ArenaTest, PartsNeverOverlapAndMergeBackIntoTheWhole) {
  constexpr size_t kPages = 256;
  const Buffer region(kPages * kPageSize);
  Arena arena(region.bytes());
  std::mt19937_64 random(1);
  std::vector<Bytes> parts;
  for (int step = 0; step < 20'000 || !parts.empty(); ++step) {
    const size_t size = kPageSize << random() % 6;
    if (std::byte* memory =
            step < 20'000 && random() % 3 != 0 ? arena.Take(size) : nullptr) {
      ASSERT_TRUE(arena.Contains(memory) && arena.Contains(memory + size - 1));
      ASSERT_TRUE(std::ranges::none_of(parts, [&](Bytes part) {
        return part.data() < memory + size &&
               memory < part.data() + part.size();
      }));
      parts.emplace_back(memory, size);
    } else if (!parts.empty()) {
      std::swap(parts[random() % parts.size()], parts.back());
      arena.Give(parts.back().data(), parts.back().size());
      parts.pop_back();
    }
  }
  EXPECT_EQ(arena.Take(region.size()), region.data());
  EXPECT_EQ(arena.Take(kPageSize), nullptr);
}

}  // namespace

}  // namespace nbdraid::io
