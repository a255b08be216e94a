#include "io/disk_content.h"

#include <algorithm>
#include <vector>

#include "gmock/gmock.h"
#include "gtest/gtest.h"
#include "io/random_source.h"

namespace nbdraid::io {
namespace {

using Data = std::vector<std::byte>;

Data ReadAll(const DiskContent& content, uint64_t size) {
  Data data(size);
  content.Read(0, data);
  return data;
}

TEST(DiskContentTest, ActsAsAnArrayOfBytesAndLeavesItsCopiesAlone) {
  constexpr uint64_t kSize = 300 * kKiB;
  RandomSource random(1);
  DiskContent content;
  Data model(kSize);
  for (int step = 0; step < 200; ++step) {
    const DiskContent copy = content;
    const Data before = model;
    const uint64_t length = random.Skewed(20'000);
    const uint64_t offset = random.Below(kSize - length);
    const bool punch = random.OneIn(3);
    const Data data(length, static_cast<std::byte>(punch ? 0 : step + 1));
    if (punch) {
      content.Punch(offset, length);
    } else {
      content.Write(offset, data);
    }
    std::ranges::copy(data, &model[offset]);
    ASSERT_TRUE(ReadAll(content, kSize) == model) << step;
    ASSERT_TRUE(ReadAll(copy, kSize) == before) << step;
  }
}

TEST(DiskContentTest, OnlyWholePagesBecomeHoles) {
  constexpr uint64_t kFar = uint64_t{1} << 50;
  DiskContent content;
  content.Write(kFar, Data(4 * kPageSize, std::byte{1}));
  content.Punch(kFar + 1, 3 * kPageSize);
  EXPECT_FALSE(content.Describe(kFar, kMiB).hole);
  EXPECT_EQ(content.Describe(kFar, kMiB).length, kPageSize);
  EXPECT_TRUE(content.Describe(kFar + kPageSize, kMiB).hole);
  EXPECT_EQ(content.Describe(kFar + kPageSize, kMiB).length, 2 * kPageSize);
}

}  // namespace
}  // namespace nbdraid::io
