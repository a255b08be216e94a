#include "tools/launch/server_options.h"

#include "gmock/gmock.h"
#include "gtest/gtest.h"

namespace nbdraid::tools {
namespace {

TEST(ServerOptionsTest, ListsSurviveTheTripToTheServer) {
  const std::vector<std::string> items = {"a,b", "c\\054", "\n\xff,1"};
  EXPECT_EQ(*SplitList(JoinList(items)), items);
}

}  // namespace
}  // namespace nbdraid::tools
