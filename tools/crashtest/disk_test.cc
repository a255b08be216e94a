#include "tools/crashtest/disk.h"

#include <array>
#include <set>
#include <string>
#include <vector>

#include "gmock/gmock.h"
#include "gtest/gtest.h"

namespace nbdraid::crashtest {
namespace {

using io::Durability;
using ::testing::ElementsAre;

// The two sectors on each side of a page's end.
constexpr uint64_t kOffset = io::kPageSize - io::kSectorSize;

class DiskTest : public ::testing::Test {
 protected:
  Disk::Tick Begin(char letter) {
    const std::vector content(2 * io::kSectorSize,
                              static_cast<std::byte>(letter));
    return disk_.BeginWrite(
        Change::Of(kOffset, std::array{io::ConstBytes(content)}));
  }
  void Write(char letter, Durability durability = Durability::kVolatile) {
    disk_.EndWrite(Begin(letter), durability);
  }

  // A letter for each of the two sectors.
  static std::string Content(const Disk& disk) {
    std::array<char, 2 * io::kSectorSize> bytes{};
    disk.content().Read(kOffset, std::as_writable_bytes(std::span(bytes)));
    return {bytes.front(), bytes.back()};
  }

  std::set<std::string> AfterPowerCuts() const {
    std::set<std::string> seen;
    Dice dice(1);
    for (int i = 0; i < 2000; ++i) {
      Disk copy = disk_;
      copy.CutPower(dice);
      seen.insert(Content(copy));
    }
    return seen;
  }

  Disk disk_{{.size = io::kMiB}, nullptr};
};

TEST_F(DiskTest, EachSectorKeepsAnyValueSinceItWasDurable) {
  Write('a');
  Write('b');
  disk_.EndFlush(disk_.BeginFlush(), true);
  Write('c');
  Begin('d');
  EXPECT_THAT(AfterPowerCuts(), ElementsAre("bb", "bc", "bd", "cb", "cc", "cd",
                                            "db", "dc", "dd"));
  EXPECT_EQ(Content(disk_), "dd");
}

TEST_F(DiskTest, DurableWriteOutlivesEarlierCachedOnes) {
  Write('a');
  Write('b', Durability::kDurable);
  EXPECT_THAT(AfterPowerCuts(), ElementsAre("bb"));
}

TEST_F(DiskTest, FlushMissesAWriteThatEndsDuringIt) {
  Write('a');
  const Disk::Tick write = Begin('b');
  const Disk::Tick flush = disk_.BeginFlush();
  disk_.EndWrite(write, Durability::kVolatile);
  disk_.EndFlush(flush, true);
  EXPECT_THAT(AfterPowerCuts(), ElementsAre("aa", "ab", "ba", "bb"));
}

TEST_F(DiskTest, SecondFlushDoesNotSaveWhatAFailedOneCovered) {
  Write('a', Durability::kDurable);
  Write('b');
  disk_.EndFlush(disk_.BeginFlush(), false);
  disk_.EndFlush(disk_.BeginFlush(), true);
  EXPECT_EQ(Content(disk_), "bb");
  EXPECT_THAT(AfterPowerCuts(), ElementsAre("aa", "ab", "ba", "bb"));
}

TEST_F(DiskTest, LateWriteLandsOverANewerOneAndIsNotDurable) {
  const std::vector late(2 * io::kSectorSize, std::byte{'a'});
  disk_.Delay(Change::Of(kOffset, std::array{io::ConstBytes(late)}));
  Write('b', Durability::kDurable);
  EXPECT_EQ(Content(disk_), "bb");
  Dice dice(1);
  EXPECT_TRUE(disk_.LandLateWrites(dice));
  EXPECT_EQ(Content(disk_), "aa");
  EXPECT_THAT(AfterPowerCuts(), ElementsAre("aa", "ab", "ba", "bb"));
  EXPECT_FALSE(disk_.LandLateWrites(dice));
}

TEST_F(DiskTest, CopyDurablyKeepsWhatWasThenInTheCache) {
  Write('a');
  const Disk copy = disk_.CopyAs("copy");
  Write('b');
  disk_ = copy;
  EXPECT_THAT(AfterPowerCuts(), ElementsAre("aa"));
}

}  // namespace

}  // namespace nbdraid::crashtest
