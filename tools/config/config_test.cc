#include "tools/config/config.h"

#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <filesystem>
#include <fstream>
#include <string>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_replace.h"
#include "tools/launch/server_options.h"

namespace nbdraid::tools {
namespace {

using ::testing::AllOf;
using ::testing::Contains;
using ::testing::ContainsRegex;
using ::testing::ElementsAre;
using ::testing::ElementsAreArray;
using ::testing::HasSubstr;
using ::testing::IsEmpty;

constexpr char kUuid[] = "01234567:89abcdef:01234567:89abcdef";

constexpr char kSample[] = R"(# Written by mkconf, and since then by its owner.
dev partitions containers
HOMEHOST <system>
MailAddr root
Array /dev/md/0 metadata=1.2 UUID=01234567:89abcdef:01234567:89abcdef # big
  # Comments and empty lines do not end a line.

	name='nas:Büro #2' listen=127.0.0.1:10809 listen=10810
   Journal_Mode=write-back
PROGRAM /usr/local/sbin/page-me
SYSFS name=/dev/md0 sync_speed_max=5000)";

class ConfigFileTest : public testing::Test {
 protected:
  ConfigFileTest() { std::filesystem::create_directories(folder_); }
  ~ConfigFileTest() override { std::filesystem::remove_all(folder_); }

  std::string Write(const std::string& name, const std::string& content = "") {
    std::ofstream(folder_ / name, std::ios::binary) << content;
    return folder_ / name;
  }

  Config Read(const std::string& content) {
    const absl::StatusOr<Config> config = ReadConfig(Write("a.conf", content));
    EXPECT_TRUE(config.ok()) << config.status();
    return config.value_or(Config());
  }

  std::string Refusal(const std::string& content) {
    return absl::StrReplaceAll(
        ReadConfig(Write("a.conf", content)).status().message(),
        {{folder_.string() + "/", ""}});
  }

  void ExpectSample(const std::string& content) {
    const Config config = Read(content);
    EXPECT_THAT(config.devices, ElementsAre("partitions"));
    EXPECT_EQ(config.program, "/usr/local/sbin/page-me");
    ASSERT_EQ(config.arrays.size(), 1);
    EXPECT_EQ(config.arrays[0].origin, (folder_ / "a.conf:5").string());
    EXPECT_EQ(
        FormatArrayLine(config.arrays[0]),
        absl::StrCat(
            "ARRAY /dev/md0 metadata=1.2 name=\"nas:Büro #2\" UUID=", kUuid,
            " listen=127.0.0.1:10809 listen=10810 journal_mode=write-back "
            "sync_speed_max=5000"));
  }

  const std::filesystem::path folder_ =
      std::filesystem::path(testing::TempDir()) /
      absl::StrCat("config-", getpid());
};

TEST_F(ConfigFileTest, ReadsMdadmSyntax) { ExpectSample(kSample); }

TEST_F(ConfigFileTest, LineEndsAndByteOrderMarkMakeNoDifference) {
  for (const char* end : {"\n", "\r\n", "\r", " \t\n"}) {
    const std::string text = absl::StrReplaceAll(kSample, {{"\n", end}});
    ExpectSample(text);
    ExpectSample("\xef\xbb\xbf" + text);
  }
}

TEST_F(ConfigFileTest, ReadsUtf16) {
  std::string little = "\xff\xfe";
  std::string big = "\xfe\xff";
  for (const char latin1 : absl::StrReplaceAll(kSample, {{"ü", "\xfc"}})) {
    little += {latin1, '\0'};
    big += {'\0', latin1};
  }
  ExpectSample(little);
  ExpectSample(big);
  EXPECT_THAT(Refusal(little.substr(2)), HasSubstr("save it as UTF-8"));
}

TEST_F(ConfigFileTest, PointsOutALegacyEncodingOutsideComments) {
  EXPECT_THAT(Read("# \xfc\nARRAY md0 name=\xfc").notices,
              ElementsAre(HasSubstr(":2: name=\\xfc is not UTF-8")));
}

TEST_F(ConfigFileTest, AnIndentedArrayLineIsNotLost) {
  EXPECT_EQ(Read("MAILADDR root\n  ARRAY md0 name=a\n").arrays.size(), 1);
}

TEST_F(ConfigFileTest, MarksArraysThatAreNotOurs) {
  const Config config = Read(R"(
ARRAY /dev/md1 level=raid1 num-devices=2 name=boot
ARRAY metadata=imsm UUID=11111111:22222222:33333333:44444444
ARRAY /dev/md/v container=11111111:22222222:33333333:44444444 member=0
ARRAY /dev/md2 super-minor=2
ARRAY <ignore> name=a
ARRAY <ignore> name=b
ARRAY /dev/md/home level=RAID6 name=home spare-group=g auto=part
POLICY domain=d path=pci-* action=spare
MONITORDELAY 60
AUTO +1.x homehost -all
)");
  ASSERT_EQ(config.arrays.size(), 7);
  for (const ArrayConfig& array : config.arrays) {
    EXPECT_EQ(array.foreign.empty(), array.name == "home") << array.origin;
  }
}

TEST_F(ConfigFileTest, NamesAnArrayThatHasNoDeviceName) {
  const Config config =
      Read(absl::StrCat("ARRAY name=nas:3\nARRAY UUID=", kUuid));
  ASSERT_EQ(config.arrays.size(), 2);
  EXPECT_EQ(config.arrays[0].name, "md3");
  EXPECT_EQ(config.arrays[1].name, "md_01234567");
}

TEST_F(ConfigFileTest, WhatMdadmPassesOverIsANoticeWithItsLine) {
  const std::pair<const char*, const char*> slips[] = {
      {"ARAY md1 name=b", "not a keyword"},
      {"UUID=01234567", "indent"},
      {"ARRAY md1", "nothing identifies"},
      {"ARRAY md1 UUID=0123", "32 hexadecimal"},
      {"ARRAY md1 name = b", "TAG=VALUE"},
      {"ARRAY md1 name='b", "not closed"},
      {"ARRAY md0 name=b", "a.conf:2 too"},
      {"ARRAY /mnt/x name=b", "such as /dev/md0"},
      {" name=b", "twice"},
      {" spares=", "TAG=VALUE"},
      {" level=raid7", "raid4, raid5 or raid6"},
      {" metadata=2.0", "1.0, 1.1 or 1.2"},
      {" super-minor=x", "super-minor=x"},
      {" num-devices=four", "num-devices=four"},
      {" jornal_mode=write-back", "neither a tag nor an attribute"},
      {"PROGRAM /bin/tell me", "one path"},
      {"SYSFS name=md0 stripe_cache_size=lots", "stripe_cache_size=lots"},
      {"SYSFS sync_speed_max=1", "uuid= or name="},
  };
  for (const auto& [line, cause] : slips) {
    const Config config = Read(absl::StrCat("\r\nARRAY md0 name=a\r\n", line));
    EXPECT_THAT(config.notices,
                Contains(AllOf(HasSubstr("a.conf:3: "), HasSubstr(cause))))
        << line;
    const ArrayConfig& array = config.arrays.at(0);
    EXPECT_EQ(array.superblock_name, "a") << line;
    EXPECT_EQ(array.mistake, absl::OkStatus()) << line;
    EXPECT_THAT(array.foreign, IsEmpty()) << line;
    EXPECT_THAT(array.settings, IsEmpty()) << line;
  }
}

TEST_F(ConfigFileTest, AMistakeInOurOwnTagsIsThatArraysAlone) {
  const std::pair<const char*, const char*> mistakes[] = {
      {" listen=host:port", "listen=host:port"},
      {" journal_mode=fast", "write-through"},
      {" degraded=1", "degraded=1"},
      {" listen=10809 tls-pks=/keys", "tls-pks"},
      {" tls-psk = /keys listen=10809", "tls-psk"},
      {" listen=10809\ntls-psk=/keys", "indent"},
  };
  for (const auto& [line, cause] : mistakes) {
    const Config config = Read(
        absl::StrCat("\r\nARRAY md0 name=a\r\n", line, "\nARRAY md1 name=b"));
    EXPECT_THAT(std::string(config.arrays.at(0).mistake.message()),
                AllOf(ContainsRegex("a.conf:[34]: "), HasSubstr(cause)))
        << line;
    EXPECT_EQ(config.arrays.at(1).mistake, absl::OkStatus()) << line;
  }
}

TEST_F(ConfigFileTest, ANameMayComeLastOrNotAtAll) {
  const Config config = Read("ARRAY name=a /dev/md127\nARRAY devices=/dev/x*" +
                             std::string(100, '\0'));
  EXPECT_EQ(config.arrays.at(0).name, "md127");
  EXPECT_EQ(config.arrays.at(1).name, "md126");
  EXPECT_THAT(config.notices, IsEmpty());
}

TEST_F(ConfigFileTest, AcceptsSettingsThatAreRightOnlyTogether) {
  EXPECT_EQ(
      Read("ARRAY md0 name=a low_watermark=80 high_watermark=90").arrays.size(),
      1);
}

TEST_F(ConfigFileTest, PassesOverTheKernelsOwnAttributes) {
  const Config config = Read(
      "SYSFS name=md0 group_thread_cnt=4 sync_speed_min=7\nARRAY md0 name=a");
  EXPECT_THAT(config.notices, ElementsAre(HasSubstr("group_thread_cnt")));
  EXPECT_THAT(config.arrays.at(0).settings, ElementsAre("sync_speed_min=7"));
}

TEST_F(ConfigFileTest, RefusesWhatIsNoConfigurationFile) {
  EXPECT_TRUE(absl::IsNotFound(ReadConfig(folder_ / "absent").status()));
  EXPECT_THAT(std::string(ReadConfig("/dev/zero").status().message()),
              HasSubstr("4 MiB"));
}

TEST_F(ConfigFileTest, ReadsAFolderInOrder) {
  Write("2.conf", "ARRAY md2 name=b");
  Write("1.conf", "ARRAY md1 name=a");
  Write("1.conf~", "nonsense");
  const absl::StatusOr<Config> config = ReadConfig(folder_);
  ASSERT_TRUE(config.ok()) << config.status();
  ASSERT_EQ(config->arrays.size(), 2);
  EXPECT_EQ(config->arrays[0].name, "md1");
}

TEST_F(ConfigFileTest, FindsEachExistingDeviceOnce) {
  const std::vector<std::string> disks = {Write("d0.img"), Write("d1.img")};
  std::filesystem::create_symlink(disks[0], folder_ / "link");
  const Config config = Read(
      "DEVICE d*.img link absent\nARRAY md0 name=a\nARRAY md1 "
      "devices=d1.img\nARRAY v volume=d0.img");
  EXPECT_THAT(config.Candidates(config.arrays.at(0)), ElementsAreArray(disks));
  EXPECT_THAT(config.Candidates(config.arrays.at(1)), ElementsAre(disks[1]));
  EXPECT_THAT(config.Candidates(config.arrays.at(2)), IsEmpty());
}

TEST_F(ConfigFileTest, AwkwardNamesReadBackAsTheyWereWritten) {
  ArrayConfig array{.name = "my data", .superblock_name = "it's \"#1\""};
  for (const char* name :
       {"a b", "a,b", "a*", "[a]", "a\\", "a\nb2", "\xff'\""}) {
    array.devices.push_back(Write(name));
  }
  array.devices.emplace_back("nbd+unix:///a,b?socket=/run/x.sock");
  Write("a");

  const Config config = Read(FormatArrayLine(array));
  ASSERT_EQ(config.arrays.size(), 1);
  EXPECT_EQ(config.arrays[0].name, array.name);
  EXPECT_EQ(config.arrays[0].superblock_name, array.superblock_name);
  EXPECT_EQ(config.Candidates(config.arrays[0]), array.devices);
}

TEST_F(ConfigFileTest, OurOwnTagsReadBack) {
  const std::string line =
      "ARRAY /dev/md/vol volume=/v volume-id=one trust-cache=yes devices=/j,/c "
      "tls-certificates=/tls tls-psk=/psk metrics=9633 buffered=yes timeout=0";
  EXPECT_EQ(FormatArrayLine(Read(line).arrays.at(0)), line);
}

TEST_F(ConfigFileTest, ANameFromADiskCannotAddALine) {
  const ArrayConfig array{.name = "md0",
                          .uuid = *ParseUuid(kUuid),
                          .superblock_name = "a\nPROGRAM /x"};
  EXPECT_EQ(FormatArrayLine(array),
            absl::StrCat("ARRAY /dev/md0 UUID=", kUuid));
}

TEST(ArrayConfigTest, MatchesEveryIdentityThatItHas) {
  const raid::Uuid uuid = *ParseUuid("01234567-89AB-CDEF-0123-456789ABCDEF");
  EXPECT_EQ(raid::FormatUuid(uuid), kUuid);
  const ArrayConfig array{.uuid = uuid, .superblock_name = "data"};
  EXPECT_TRUE(array.Matches(uuid, "data"));
  EXPECT_TRUE(array.Matches(uuid, "nas:data"));
  EXPECT_FALSE(array.Matches(uuid, "nas:other"));
  EXPECT_FALSE(array.Matches(raid::Uuid{}, "data"));
}

}  // namespace

}  // namespace nbdraid::tools
