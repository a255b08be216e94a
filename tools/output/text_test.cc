#include "tools/output/text.h"

#include "gmock/gmock.h"
#include "gtest/gtest.h"

namespace nbdraid::tools {
namespace {

TEST(TextTest, OnlyTextIsPrinted) {
  EXPECT_EQ(Printable("é€😀 \\"), "é€😀 \\");
  EXPECT_EQ(Printable("\n\x1b\xc2\x9b\xc0\xaf\xe2\x82"),
            R"(\x0a\x1b\xc2\x9b\xc0\xaf\xe2\x82)");
  EXPECT_EQ(ExportLine("A-b", "it's"), "A_b='it'\\''s'\n");
}

}  // namespace
}  // namespace nbdraid::tools
