#include "tools/cli/boot/mdadm_conf.h"

#include "gtest/gtest.h"
#include "tools/launch/server_options.h"

namespace nbdraid::tools {
namespace {

HiddenArray Data() {
  return {.name = "data",
          .uuid = *ParseUuid("5f0c1a2b:7d3e4f60:8192a3b4:c5d6e7f8"),
          .superblock_name = "box:data",
          .is_among = [](const std::vector<std::string>& patterns) {
            return patterns.back() == "/dev/ours";
          }};
}

std::string Hide(absl::string_view text, const HiddenArray& array = Data()) {
  return WithIgnoreLine(WithoutArrayLines(text, array), array);
}

TEST(MdadmConf, CommentsOutEveryLineOfTheArrayAndNoOther) {
  const std::string text =
      "MAILADDR root\r\n"
      "arr /dev/md/data metadata=1.2\r\n"
      "# the big one\r\n"
      "\tuuid=5F0C1A2B-7D3E-4F60-8192-A3B4C5D6E7F8 odd=1\r\n"
      "ARRAY /dev/md1 name=data\n"
      "ARRAY /dev/md2 name=data UUID=00000000:00000000:00000000:00000001\n"
      "SYSFS uuid=5f0c1a2b:7d3e4f60:8192a3b4:c5d6e7f8 sync_speed_max=1\n";
  EXPECT_EQ(
      Hide(text),
      "MAILADDR root\r\n"
      "# until nbdraid --disable data # arr /dev/md/data metadata=1.2\r\n"
      "# the big one\r\n"
      "# until nbdraid --disable data # "
      "\tuuid=5F0C1A2B-7D3E-4F60-8192-A3B4C5D6E7F8 odd=1\r\n"
      "# until nbdraid --disable data # ARRAY /dev/md1 name=data\n"
      "ARRAY /dev/md2 name=data UUID=00000000:00000000:00000000:00000001\n"
      "SYSFS uuid=5f0c1a2b:7d3e4f60:8192a3b4:c5d6e7f8 sync_speed_max=1\n"
      "ARRAY <ignore> UUID=5f0c1a2b:7d3e4f60:8192a3b4:c5d6e7f8 "
      "# by nbdraid --enable data\n");
  EXPECT_EQ(WithoutOurEdits(Hide(text), "data"), text);
}

TEST(MdadmConf, ALineWithNoUuidMustMatchInAllThatItGives) {
  for (const auto& [tags, ours] : {std::pair{"devices=/dev/x,/dev/ours", true},
                                   {"name=data devices=/dev/ours", true},
                                   {"UUID=1234 name=data", true},
                                   {"devices=/dev/x", false},
                                   {"name=data devices=/dev/x", false},
                                   {"name=other devices=/dev/ours", false},
                                   {"level=raid5", false}}) {
    const std::string line = std::string("ARRAY /dev/md1 ") + tags;
    EXPECT_EQ(WithoutArrayLines(line, Data()) != line, ours) << line;
  }
}

TEST(MdadmConf, EndsALastLineThatHasNoEnd) {
  EXPECT_TRUE(Hide("HOMEHOST <system>").starts_with("HOMEHOST <system>\nARR"));
}

TEST(MdadmConf, UndoingKeepsOtherArraysAndLaterEdits) {
  const HiddenArray other = {.name = "data2", .superblock_name = "box:2"};
  const std::string text = "ARRAY /dev/md2 name=2\nARRAY /dev/md0 name=data\n";
  const std::string later = "MAILADDR me\n";
  EXPECT_EQ(WithoutOurEdits(Hide(Hide(text), other) + later, "data"),
            Hide(text, other) + later);
}

}  // namespace
}  // namespace nbdraid::tools
