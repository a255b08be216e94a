#include "cache/block_index.h"

#include <map>
#include <random>

#include "gtest/gtest.h"

namespace nbdraid::cache {
namespace {

constexpr uint64_t kSlots = 20'000;

TEST(BlockIndexTest, HoldsNearlyAllOfAFullCacheWhateverTheStride) {
  for (const uint64_t stride : {1, 2, 256, 2719, 4096, 1'000'003}) {
    BlockIndex index(uint64_t{1} << 44, kSlots);
    uint64_t left_out = 0;
    for (uint64_t i = 0; i < kSlots; ++i)
      left_out += index.Insert(i * stride, Slot{} + i) ? 0 : 1;
    EXPECT_LE(left_out, kSlots / 1000) << stride;
    uint64_t found = 0;
    for (uint64_t i = 0; i < kSlots; ++i)
      found += index.Find(i * stride) == Slot{} + i ? 1 : 0;
    EXPECT_EQ(found, kSlots - left_out);
    EXPECT_FALSE(index.Find(kSlots * stride));
  }
}

TEST(BlockIndexTest, ASweepMeetsEveryEntryThatStaysWhileOthersComeAndGo) {
  constexpr uint64_t kBlocks = uint64_t{1} << 36;
  std::mt19937_64 random(1);  // NOLINT(cert-msc32-c,cert-msc51-cpp)
  BlockIndex index(kBlocks, kSlots);
  std::map<Block, Slot> staying;
  while (staying.size() < kSlots - 1) {
    const Block block = random() % kBlocks;
    const Slot slot = Slot{} + staying.size();
    if (index.Insert(block, slot)) staying[block] = slot;
  }
  std::map<Block, Slot> met;
  for (std::vector<BlockIndex::Entry> entries; index.Sweep(entries);) {
    for (const auto& [block, slot] : entries) met[block] = slot;
    for (int i = 0; i < 5000; ++i) {
      const Block block = random() % kBlocks;
      if (index.Insert(block, Slot{} + (kSlots - 1))) {
        EXPECT_EQ(index.Erase(block), Slot{} + (kSlots - 1));
      }
    }
  }
  EXPECT_TRUE(met == staying);
}

}  // namespace

}  // namespace nbdraid::cache
