// Logs that Linux can replay, wherever the power goes. tests/linux/oracle.py
// asks Linux itself.

#include "raid/log/linux_limits.h"

#include <algorithm>
#include <array>
#include <memory>
#include <set>

#include "journal/reader.h"
#include "raid/log/log.h"
#include "raid/state/array_device.h"
#include "tests/engine/array_fixture.h"

namespace nbdraid::raid {
namespace {

using io::kMiB;
using io::kPageSize;
using journal::EntryType;

// What a replay from the tail meets.
struct Replay {
  void Take(EntryType type, Row row) {
    std::set<Row>& bucket = without_parity[row.value() % 8];
    if (type == EntryType::kData) {
      bucket.insert(row);
    } else {
      bucket.erase(row);
    }
    if (type == EntryType::kParity && fullest_bucket <= 32)
      parity_before_doubling = true;
    has_parity |= type == EntryType::kParity;
    fullest_bucket = std::max<uint64_t>(fullest_bucket, bucket.size());
  }

  std::array<std::set<Row>, 8> without_parity;
  uint64_t fullest_bucket = 0;
  bool has_parity = false;
  bool parity_before_doubling = false;
};

class LinuxLimitsTest : public ArrayFixture {
 protected:
  LinuxLimitsTest() {
    start_.settings.journal_mode = JournalMode::kWriteBack;
    journal_bytes_ = kMinJournalBytes;
  }

  // Reads a copy of the journal as it is now.
  Replay Look() {
    const auto copy = std::make_shared<io::MemoryDevice>(
        loop_, journal_->info(), absl::ZeroDuration());
    const io::Buffer content(journal_bytes_);
    journal_->Peek(0, content.bytes());
    copy->Poke(0, content.bytes());
    const Superblock superblock = loop_.Run(ReadSuperblock(*copy)).value();
    const Geometry geometry = superblock.geometry().value();
    const journal::Ring ring(loop_, RingPages(superblock),
                             journal::ChecksumSeed(superblock.array_uuid), {});
    Replay replay;
    const auto visit = [&](const journal::Record& record) {
      for (const journal::Entry& entry : record.entries) {
        const uint64_t page = entry.sector / kSectorsPerPage;
        replay.Take(entry.type, entry.type == EntryType::kData
                                    ? geometry.Locate(ArrayPage(page)).row
                                    : Row(page));
      }
      return absl::OkStatus();
    };
    const journal::Position tail(superblock.recovery_offset / kSectorsPerPage);
    EXPECT_OK(loop_
                  .Run(journal::Scan(ring,
                                     RingCopy(std::make_shared<ArrayDevice>(
                                         loop_, copy, superblock)),
                                     tail, visit))
                  .status());
    return replay;
  }

  io::Task<> Scribble(uint64_t page, const bool& enough) {
    while (!enough) {
      EXPECT_OK(co_await WritePages(page * kPageSize, kPageSize));
      page = (page * 5 + 16) % 32768;
    }
  }

  // Looks at the log again and again under 16 writers, after each `step`.
  template <typename Step>
  void ExpectDoublingBeforeParity(Step step) {
    bool enough = false;
    io::TaskGroup writers(loop_);
    for (uint64_t first = 0; first < 16; ++first)
      writers.Spawn(Scribble(first, enough));
    int logs_with_parity = 0;
    for (int look = 0; look < 12; ++look) {
      Pass(absl::Microseconds(12'345));
      step();
      const Replay replay = Look();
      EXPECT_FALSE(replay.parity_before_doubling) << look;
      logs_with_parity += replay.has_parity ? 1 : 0;
    }
    enough = true;
    EXPECT_OK(loop_.Run(writers.Join()));
    EXPECT_GT(logs_with_parity, 6);
  }
};

TEST_F(LinuxLimitsTest, WhereverTheTailIsTheCacheDoublesBeforeAnyParity) {
  Create();
  ExpectDoublingBeforeParity([] {});
  Kill();
  ASSERT_OK(Assemble(AllDevices()));
  ExpectDoublingBeforeParity([] {});
  EXPECT_OK(Verify());
}

TEST_F(LinuxLimitsTest, SoItDoesAfterAFlushAmidWrites) {
  create_.level = Level::kRaid6;
  Create();
  ExpectDoublingBeforeParity([&] { EXPECT_OK(loop_.Run(array_->Drain())); });
  EXPECT_OK(Verify());
}

TEST_F(LinuxLimitsTest, WriteBackLeavesWriteThroughsParityBehind) {
  start_.settings = {};
  Create();
  ASSERT_OK(Write(0));
  ASSERT_TRUE(Look().parity_before_doubling);
  ASSERT_OK(Set([](Settings& settings) {
    settings.journal_mode = JournalMode::kWriteBack;
  }));
  EXPECT_FALSE(Look().has_parity);
}

TEST_F(LinuxLimitsTest, NoWriteGoesBackUntilThatParityIsBehind) {
  start_.settings = {};
  member_latency_ = absl::Milliseconds(20);
  Create();
  ASSERT_OK(Write(0));
  io::TaskGroup command(loop_);
  command.Spawn(array_->Configure({.journal_mode = JournalMode::kWriteBack}));
  ASSERT_OK(Write(kMiB));
  EXPECT_EQ(DirtyPages(), 1);
  EXPECT_FALSE(Look().has_parity);
  EXPECT_OK(loop_.Run(command.Join()));
}

TEST_F(LinuxLimitsTest, NorAfterACrashInWriteThrough) {
  start_.settings = {};
  member_latency_ = absl::Milliseconds(20);
  Create();
  ASSERT_OK(Write(0));
  Kill();
  start_.settings.journal_mode = JournalMode::kWriteBack;
  ASSERT_OK(Assemble(AllDevices()));
  ASSERT_TRUE(Look().parity_before_doubling);
  ASSERT_OK(Write(kMiB));
  EXPECT_EQ(DirtyPages(), 1);
  EXPECT_FALSE(Look().has_parity);
  EXPECT_OK(Verify());
}

TEST_F(LinuxLimitsTest, RowsOfOneBucketAreLimitedAndOthersAreNot) {
  journal_bytes_ = 128 * kMiB;
  start_.settings.writeback.running = false;
  Create();
  // Each stripe of 48 pages begins with a row that is a multiple of 8.
  ASSERT_OK(Play({.offsets = Sequential(2500, 48 * kPageSize), .depth = 16}));
  EXPECT_LE(DirtyPages(), kMostDirtyRowsInBucket);
  EXPECT_GT(DirtyPages(), kMostDirtyRowsInBucket * 9 / 10);
  ASSERT_OK(loop_.Run(array_->Drain()));
  ASSERT_OK(Play({.offsets = Sequential(2500, 49 * kPageSize), .depth = 16}));
  EXPECT_EQ(DirtyPages(), 2500);
}

TEST_F(LinuxLimitsTest, OneOldPageDoesNotKeepALongLog) {
  journal_bytes_ = io::kGiB;
  Create();
  ASSERT_OK(Write(600 * kMiB));
  ASSERT_OK(Play({.offsets = std::vector<uint64_t>(270, 0), .size = kMiB}));
  Pass(absl::Seconds(6));
  EXPECT_LT(array_->Status().journal.used_bytes, 256 * kMiB);
}

}  // namespace

}  // namespace nbdraid::raid
