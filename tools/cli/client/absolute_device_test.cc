#include "tools/cli/client/absolute_device.h"

#include "gmock/gmock.h"
#include "gtest/gtest.h"

namespace nbdraid::tools {
namespace {

TEST(AbsoluteDeviceTest, PathsAndUrisSurviveTheTripToTheServer) {
  EXPECT_EQ(AbsoluteDevice("/a/./b/../c"), "/a/b/../c");
  EXPECT_EQ(AbsoluteDevice("nbd://host/x"), "nbd://host/x");
  EXPECT_THAT(AbsoluteDevice("nbd+unix:///?socket=s"),
              testing::MatchesRegex(R"(nbd\+unix:///\?socket=/.*/s)"));
}

}  // namespace
}  // namespace nbdraid::tools
