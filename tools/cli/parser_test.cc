#include "tools/cli/parser.h"

#include <string>
#include <vector>

#include "absl/strings/str_split.h"
#include "gmock/gmock.h"
#include "gtest/gtest.h"
#include "tools/cli/modes.h"

namespace nbdraid::tools {
namespace {

using ::testing::ElementsAre;
using ::testing::FieldsAre;

absl::StatusOr<Command> Parse(const char* line) {
  return ParseCommandLine(absl::StrSplit(line, ' '));
}

TEST(ParserTest, ModesAreInTheOrderOfTheirEnum) {
  for (const ModeInfo& info : Modes())
    EXPECT_EQ(&InfoOf(info.mode), &info) << info.name;
}

TEST(ParserTest, TakesMdadmsShortFormsAndAbbreviations) {
  const Command command = *Parse(
      "-CRv /dev/md0 -l raid6 -n4 -x1 -c128 -binternal -z 2G -e1.0 -pra "
      "--assume a -- -b");
  EXPECT_EQ(command.mode, Mode::kCreate);
  EXPECT_THAT(command.operands, ElementsAre("/dev/md0", "a", "-b"));
  const raid::CreateOptions& shape = command.server.shape;
  EXPECT_EQ(shape.level, raid::Level::kRaid6);
  EXPECT_EQ(shape.chunk_bytes, 128 * io::kKiB);
  EXPECT_EQ(shape.member_bytes, 2 * io::kGiB);
  EXPECT_EQ(shape.layout, 1);
  EXPECT_EQ(shape.metadata, raid::Metadata::k10);
  EXPECT_TRUE(shape.bitmap && shape.assume_clean && command.server.run);
  EXPECT_EQ(command.raid_devices, 4);
  EXPECT_EQ(command.server.spares, 1);
}

TEST(ParserTest, TheModeDecidesWhatALetterMeans) {
  EXPECT_TRUE(Parse("-fA md0 a")->server.force);
  EXPECT_TRUE(Parse("-Ff md0")->monitor.daemonise);
  EXPECT_EQ(Parse("md0 -f a")->mode, Mode::kManage);
  EXPECT_EQ(Parse("-c file -As")->config, "file");
  EXPECT_EQ(Parse("-bD md0")->format, Format::kBrief);
  EXPECT_EQ(Parse("-o md0")->mode, Mode::kReadOnly);
  EXPECT_TRUE(Parse("-o -A md0 a")->server.read_only);
  EXPECT_THAT(Parse("--set a=1 -A md0 b")->server.settings, ElementsAre("a=1"));
  EXPECT_THAT(Parse("--set md0 a=1 --set b=2")->operands,
              ElementsAre("md0", "a=1", "b=2"));
}

TEST(ParserTest, DevicesBelongToTheOperationBeforeThem) {
  const Command command = *Parse("--set-faulty md0 a b -r c --add-cache=d");
  EXPECT_THAT(command.operands, ElementsAre("md0"));
  EXPECT_THAT(command.steps,
              ElementsAre(FieldsAre("fail", ElementsAre("a", "b")),
                          FieldsAre("remove", ElementsAre("c")),
                          FieldsAre("add-cache", ElementsAre("d"))));
}

TEST(ParserTest, AnAbbreviationKeepsItsMeaningBesideNewerOptions) {
  EXPECT_EQ(Parse("--det md0")->mode, Mode::kDetail);
  EXPECT_EQ(Parse("--wai md0")->mode, Mode::kWait);
  EXPECT_EQ(Parse("--examine-b a")->mode, Mode::kExamineBadBlocks);
  EXPECT_EQ(Parse("--examine-bi a")->mode, Mode::kExamineBitmap);
  EXPECT_TRUE(Parse("-S --qu md0")->server.quiet);
  EXPECT_EQ(Parse("-F --inc=5 md0")->monitor.increment, 5);
  EXPECT_TRUE(
      Parse("-A --u 0123456789abcdef0123456789abcdef md0")->server.shape.uuid);
  EXPECT_THAT(Parse("-D -- --det")->operands, ElementsAre("--det"));
}

TEST(ParserTest, RunIsAModeOnlyByItself) {
  EXPECT_EQ(Parse("-R md0")->mode, Mode::kRun);
  EXPECT_EQ(Parse("--run -A md0")->mode, Mode::kAssemble);
  EXPECT_TRUE(Parse("-R md0 --add a")->server.force);
}

TEST(ParserTest, RefusesMistakes) {
  for (const char* line :
       {"md0", "--level=5", "-C -A", "-D --level=5", "-D --json --export",
        "-S --scan=1", "-C -l", "-Z", "-A --re", "--wa md0"}) {
    EXPECT_TRUE(absl::IsInvalidArgument(Parse(line).status())) << line;
  }
}

}  // namespace
}  // namespace nbdraid::tools
