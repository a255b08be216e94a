#include "control/values.h"

#include "gtest/gtest.h"

namespace nbdraid::control {
namespace {

TEST(ValuesTest, NumbersAreDigitsWithinTheirRange) {
  EXPECT_EQ(*ParseNumber("017", 17, 20), 17);
  EXPECT_EQ(*ParseNumber("18446744073709551615"), kNoLimit);
  for (const char* text : {"", "16", "21", "+17", "-17", "17 ", "0x11", "17.0",
                           "18446744073709551633"}) {
    EXPECT_TRUE(absl::IsInvalidArgument(ParseNumber(text, 17, 20).status()))
        << text;
  }
}

TEST(ValuesTest, SizesTakeSuffixesAndFractions) {
  EXPECT_EQ(*ParseBytes("3", 512), 1536);
  EXPECT_EQ(*ParseBytes("4k", 512), 4096);
  EXPECT_EQ(*ParseBytes("1.5M"), 1572864);
  EXPECT_EQ(*ParseBytes("0.05k"), 51);
  EXPECT_EQ(*ParseBytes("2gib"), uint64_t{2} << 30);
  EXPECT_EQ(*ParseBytes("15E"), uint64_t{15} << 60);
  for (const char* text :
       {"", "k", "1.5", "1.k", ".5k", "1.2.3k", "1kk", "-1k", "16E", "1x"}) {
    EXPECT_FALSE(ParseBytes(text).ok()) << text;
  }
}

TEST(ValuesTest, HumanSizesAreBcaches) {
  EXPECT_EQ(ShowHumanBytes(0), "0.0k");
  EXPECT_EQ(ShowHumanBytes(512), "0.5k");
  EXPECT_EQ(ShowHumanBytes((1 << 20) - 1), "1023.9k");
  EXPECT_EQ(ShowHumanBytes(4 << 20), "4.0M");
  EXPECT_EQ(ShowHumanBytes(kNoLimit), "15.9E");
}

}  // namespace

}  // namespace nbdraid::control
