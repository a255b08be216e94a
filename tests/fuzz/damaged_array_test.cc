#include "tests/fuzz/damaged_array.h"

#include <array>

#include "gtest/gtest.h"
#include "io/random_source.h"

namespace nbdraid::fuzz {
namespace {

// TryDamagedArray holds the properties. This sees that the inputs reach both
// sides of assembly's checks.
void TrySeeds(Part part, int seeds) {
  int served = 0;
  for (int seed = 0; seed < seeds; ++seed) {
    io::RandomSource random(seed);
    std::array<uint8_t, 400> input{};
    for (uint8_t& byte : input) byte = random.Next();
    served += TryDamagedArray(part, input).ok() ? 1 : 0;
  }
  EXPECT_GT(served, seeds / 10);
  EXPECT_LT(served, seeds);
}

TEST(DamagedArrayTest, Superblocks) { TrySeeds(Part::kSuperblock, 3000); }
TEST(DamagedArrayTest, Bitmaps) { TrySeeds(Part::kBitmap, 500); }
TEST(DamagedArrayTest, Logs) { TrySeeds(Part::kLog, 1000); }

}  // namespace

}  // namespace nbdraid::fuzz
