#include "cache/packed_array.h"

#include <vector>

#include "gtest/gtest.h"
#include "io/random_source.h"

namespace nbdraid::cache {
namespace {

TEST(PackedArrayTest, ActsAsAVectorAtEveryWidth) {
  constexpr uint64_t kSize = 37;
  io::RandomSource random(1);
  for (int bits = 1; bits <= 57; ++bits) {
    PackedArray array(kSize, bits);
    std::vector<uint64_t> model(kSize);
    for (int step = 0; step < 200; ++step) {
      const uint64_t index = random.Below(kSize);
      model[index] = random.Below(uint64_t{1} << bits);
      array.Set(index, model[index]);
    }
    for (uint64_t index = 0; index < kSize; ++index)
      ASSERT_EQ(array.Get(index), model[index]) << bits;
  }
}

}  // namespace
}  // namespace nbdraid::cache
