#include "tools/config/syntax.h"

#include <string>

#include "gmock/gmock.h"
#include "gtest/gtest.h"
#include "io/random_source.h"

namespace nbdraid::tools {
namespace {

TEST(SyntaxTest, AQuotedWordReadsBackAsItWas) {
  io::RandomSource random(1);
  for (int i = 0; i < 2000; ++i) {
    std::string text;
    for (uint64_t left = random.Between(1, 6); left > 0; --left)
      text += random.Pick<const char*>(
          {"a", " ", "\t", "\"", "'", "#", "=", "\\", "\xc2\xa0", "\xff"});
    Notices notices;
    const auto statements =
        SplitStatements("KEY " + QuoteWord(text) + " end", "file", notices);
    ASSERT_EQ(statements->at(0).size(), 3) << text;
    ASSERT_EQ(statements->at(0)[1].text, text);
    ASSERT_TRUE(notices.lines().empty()) << text;
  }
}

TEST(SyntaxTest, NoticesAreLimited) {
  Notices notices;
  for (int i = 0; i < 1000; ++i) notices.Add({.origin = "file:1"}, "wrong");
  EXPECT_EQ(notices.lines().size(), 51);
  EXPECT_EQ(notices.lines().back(), "file:1: further notices are left out");
}

}  // namespace
}  // namespace nbdraid::tools
