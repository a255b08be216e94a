#include "tools/config/auto_policy.h"

#include "absl/strings/str_split.h"
#include "gmock/gmock.h"
#include "gtest/gtest.h"

namespace nbdraid::tools {
namespace {

TEST(AutoPolicyTest, TheFirstWordThatAppliesDecides) {
  struct Case {
    const char* line;
    bool local;
    bool foreign;
  };
  for (const auto [line, local, foreign] :
       {Case{"", true, true}, Case{"-all", false, false},
        Case{"+1.x -all", true, true}, Case{"+imsm HomeHost -all", true, false},
        Case{"-1.2 homehost", false, false}, Case{"-0.90 -ddf", true, true},
        Case{"homehost no", true, false}}) {
    const AutoPolicy policy = {.rules = absl::StrSplit(line, ' '),
                               .homehost = "nas"};
    EXPECT_EQ(policy.Allows("nas:a"), local) << line;
    EXPECT_EQ(policy.Allows("nasty:a"), foreign) << line;
  }
}

TEST(AutoPolicyTest, AnotherHostsArrayTakesNoLocalName) {
  AutoPolicy policy = {.homehost = "nas"};
  EXPECT_EQ(policy.NameFor("nas:0"), "0");
  EXPECT_EQ(policy.NameFor("any:0"), "0");
  EXPECT_EQ(policy.NameFor("other:0"), "other:0");
  EXPECT_EQ(policy.NameFor("0"), "0_0");
  policy.any_host = true;
  EXPECT_EQ(policy.NameFor("other:0"), "0");
}

}  // namespace
}  // namespace nbdraid::tools
