#include "io/simulated_disk.h"

#include <array>
#include <set>
#include <string>
#include <vector>

#include "gmock/gmock.h"
#include "gtest/gtest.h"

namespace nbdraid::io {
namespace {

using ::testing::ElementsAre;

// The two sectors on each side of a page's end.
constexpr uint64_t kOffset = kPageSize - kSectorSize;

class SimulatedDiskTest : public ::testing::Test {
 protected:
  SimulatedDisk::Tick Begin(char letter) {
    const std::vector content(2 * kSectorSize, static_cast<std::byte>(letter));
    return disk_.BeginWrite(
        DiskChange::Of(kOffset, std::array{ConstBytes(content)}));
  }
  void Write(char letter, Durability durability = Durability::kVolatile) {
    disk_.EndWrite(Begin(letter), durability);
  }

  // A letter for each of the two sectors.
  static std::string Content(const SimulatedDisk& disk) {
    std::array<char, 2 * kSectorSize> bytes{};
    disk.content().Read(kOffset, std::as_writable_bytes(std::span(bytes)));
    return {bytes.front(), bytes.back()};
  }

  std::set<std::string> AfterPowerCuts() const {
    std::set<std::string> seen;
    RandomSource random(1);
    for (int i = 0; i < 2000; ++i) {
      SimulatedDisk copy = disk_;
      copy.CutPower(random);
      seen.insert(Content(copy));
    }
    return seen;
  }

  SimulatedDisk disk_{{.size = kMiB}, nullptr};
};

TEST_F(SimulatedDiskTest, EachSectorKeepsAnyValueSinceItWasDurable) {
  Write('a');
  Write('b');
  disk_.EndFlush(disk_.BeginFlush(), true);
  Write('c');
  Begin('d');
  EXPECT_THAT(AfterPowerCuts(), ElementsAre("bb", "bc", "bd", "cb", "cc", "cd",
                                            "db", "dc", "dd"));
  EXPECT_EQ(Content(disk_), "dd");
}

TEST_F(SimulatedDiskTest, DurableWriteOutlivesEarlierCachedOnes) {
  Write('a');
  Write('b', Durability::kDurable);
  EXPECT_THAT(AfterPowerCuts(), ElementsAre("bb"));
}

TEST_F(SimulatedDiskTest, FlushMissesAWriteThatEndsDuringIt) {
  Write('a');
  const SimulatedDisk::Tick write = Begin('b');
  const SimulatedDisk::Tick flush = disk_.BeginFlush();
  disk_.EndWrite(write, Durability::kVolatile);
  disk_.EndFlush(flush, true);
  EXPECT_THAT(AfterPowerCuts(), ElementsAre("aa", "ab", "ba", "bb"));
}

TEST_F(SimulatedDiskTest, SecondFlushDoesNotSaveWhatAFailedOneCovered) {
  Write('a', Durability::kDurable);
  Write('b');
  disk_.EndFlush(disk_.BeginFlush(), false);
  disk_.EndFlush(disk_.BeginFlush(), true);
  EXPECT_EQ(Content(disk_), "bb");
  EXPECT_THAT(AfterPowerCuts(), ElementsAre("aa", "ab", "ba", "bb"));
}

TEST_F(SimulatedDiskTest, LateWriteLandsOverANewerOneAndIsNotDurable) {
  const std::vector late(2 * kSectorSize, std::byte{'a'});
  disk_.Delay(DiskChange::Of(kOffset, std::array{ConstBytes(late)}));
  Write('b', Durability::kDurable);
  EXPECT_EQ(Content(disk_), "bb");
  RandomSource random(1);
  EXPECT_TRUE(disk_.LandLateWrites(random));
  EXPECT_EQ(Content(disk_), "aa");
  EXPECT_THAT(AfterPowerCuts(), ElementsAre("aa", "ab", "ba", "bb"));
  EXPECT_FALSE(disk_.LandLateWrites(random));
}

TEST_F(SimulatedDiskTest, CopyDurablyKeepsWhatWasThenInTheCache) {
  Write('a');
  const SimulatedDisk copy = disk_.CopyAs("copy");
  Write('b');
  disk_ = copy;
  EXPECT_THAT(AfterPowerCuts(), ElementsAre("aa"));
}

}  // namespace

}  // namespace nbdraid::io
