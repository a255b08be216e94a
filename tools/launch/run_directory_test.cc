#include "tools/launch/run_directory.h"

#include "gmock/gmock.h"
#include "gtest/gtest.h"

namespace nbdraid::tools {
namespace {

TEST(RunDirectoryTest, AnArrayHasOneName) {
  for (const char* text : {"md0", "/dev/md0", "/dev/md/0"})
    EXPECT_EQ(*ArrayName(text), "md0");
  EXPECT_EQ(*ArrayName(ArrayDevice("home")), "home");
  EXPECT_FALSE(ArrayName("/dev/sda").ok());
}

}  // namespace
}  // namespace nbdraid::tools
