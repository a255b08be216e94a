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

TEST(TextTest, SizesAreWrittenAsMdadmWritesThem) {
  EXPECT_EQ(Sectors(405504), "405504 sectors (198.00 MiB 207.62 MB)");
  EXPECT_EQ(Sectors(8), "8 sectors");
  EXPECT_EQ(BinarySize(uint64_t{3} << 29), "1536.00 MiB");
  EXPECT_EQ(BinarySize(UINT64_MAX), "16.00 EiB");
}

}  // namespace
}  // namespace nbdraid::tools
