#include "cache/streams.h"

#include "gtest/gtest.h"

namespace nbdraid::cache {
namespace {

TEST(StreamsTest, FollowsInterleavedStreamsAndDropsTheOneLeftLongest) {
  const auto start = [](uint64_t stream) { return (stream + 1) << 20; };
  Streams streams;
  for (uint64_t length = 0; length < 30; length += 10) {
    for (uint64_t stream = 0; stream < 128; ++stream)
      ASSERT_EQ(streams.Extend(start(stream) + length, 10), length + 10);
  }
  EXPECT_EQ(streams.Extend(start(128), 10), 10);
  EXPECT_EQ(streams.Extend(start(1) + 30, 10), 40);
  EXPECT_EQ(streams.Extend(start(0) + 30, 10), 10);
}

}  // namespace
}  // namespace nbdraid::cache
