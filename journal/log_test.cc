#include <algorithm>
#include <array>
#include <memory>
#include <numeric>
#include <optional>
#include <vector>

#include "gmock/gmock.h"
#include "gtest/gtest.h"
#include "io/crc32c.h"
#include "io/little_endian.h"
#include "io/memory_device.h"
#include "io/simulated_loop.h"
#include "journal/reader.h"
#include "journal/writer.h"

namespace nbdraid::journal {
namespace {

using io::Durability;
using io::kPageSize;
using testing::ElementsAre;

constexpr uint64_t kRingPages = 512;
constexpr uint32_t kSeed = 7;

TEST(FormatTest, ChecksumsAreThoseOfLinux) {
  std::array<uint8_t, 16> uuid{};
  std::iota(uuid.begin(), uuid.end(), 0);
  const uint32_t seed = ChecksumSeed(uuid);
  EXPECT_EQ(seed, 0x2636f714);
  const io::Buffer page = io::Buffer::Zeroed(kPageSize);
  EXPECT_EQ(io::Crc32c(seed, page.bytes()), 0xb3304a14);
  MetaBuilder(page.bytes(), 1, 0).Seal(seed);
  EXPECT_EQ(io::Load<uint32_t>(page.bytes(), 4), 0x2e0fadba);
}

class LogTest : public testing::Test {
 protected:
  explicit LogTest(uint64_t ring_pages = kRingPages) : ring_pages_(ring_pages) {
    Open(Space(ring_pages_, Position(0)), 1);
  }

  void Open(Space space, uint64_t sequence) {
    space_ = std::make_unique<Space>(std::move(space));
    writer_ = std::make_unique<Writer>(ring_, *space_, sequence);
  }

  // Logs one page for each sector, and lets go of them.
  io::Task<absl::Status> Append(std::vector<uint64_t> sectors,
                                Durability durability = Durability::kVolatile) {
    std::vector<Item> items;
    items.reserve(sectors.size());
    for (const uint64_t sector : sectors) {
      items.push_back({.entry = {.page_count = 1, .sector = sector},
                       .content = {page_.data()}});
    }
    const absl::Status status = co_await writer_->Append(items, durability);
    for (const Item& item : items) {
      if (status.ok()) space_->Unpin(space_->Locate(item.entry.pages[0]));
    }
    co_return status;
  }

  void Log(std::vector<uint64_t> sectors) {
    ASSERT_TRUE(loop_.Run(Append(std::move(sectors))).ok());
  }

  // Reads the log as after a crash, goes on from its end, and returns its
  // sectors.
  std::vector<uint64_t> Recover() {
    std::vector<uint64_t> sectors;
    Space space(ring_pages_, space_->tail());
    const absl::StatusOr<Span> span = loop_.Run(
        Scan(ring_, ring_.copies()[0], space.tail(), [&](const Record& record) {
          space.SkipTo(record.mark.position);
          space.AddRecord(record.pages, loop_.Now());
          for (const Entry& entry : record.entries)
            sectors.push_back(entry.sector);
          return absl::OkStatus();
        }));
    space.SkipTo(span->head.position);
    Open(std::move(space), span->head.sequence);
    return sectors;
  }

  void Damage(uint64_t page) {
    device_->Poke(page * kPageSize + 100, std::as_bytes(std::span("torn")));
  }

  uint64_t ring_pages_;
  io::SimulatedLoop loop_;
  std::shared_ptr<io::MemoryDevice> device_ =
      std::make_shared<io::MemoryDevice>(
          loop_, io::DeviceInfo{.size = ring_pages_ * kPageSize,
                                .block_size = kPageSize});
  Ring ring_{loop_, ring_pages_, kSeed, {{.device = device_}}};
  std::unique_ptr<Space> space_;
  std::unique_ptr<Writer> writer_;
  io::Buffer page_ = io::Buffer::Zeroed(kPageSize);
};

TEST_F(LogTest, AppendsThatArriveTogetherShareAMetaPageAndAFlush) {
  io::TaskGroup appends(loop_);
  for (uint64_t sector = 0; sector < 20; ++sector)
    appends.Spawn(Append({sector}, Durability::kDurable));
  ASSERT_TRUE(loop_.Run(appends.Join()).ok());
  EXPECT_EQ(device_->traffic().bytes_written, 21 * kPageSize);
  EXPECT_EQ(device_->traffic().flushes, 1);
}

TEST_F(LogTest, ARecordMayWrapAndALongAppendTakesSeveral) {
  Log(std::vector<uint64_t>(400));
  space_->MoveTail(space_->BoundaryAtHead());
  std::vector<uint64_t> sectors(300);
  std::iota(sectors.begin(), sectors.end(), 1);
  Log(sectors);
  EXPECT_EQ(space_->used(), 302);
  EXPECT_EQ(Recover(), sectors);
}

TEST_F(LogTest, RecordsBeyondAGapNeverComeBack) {
  Log({1});
  Log({2});
  Log({3});
  Damage(3);
  EXPECT_THAT(Recover(), ElementsAre(1));
  // This ends just where the third began, and that has the next number.
  Log({4});
  EXPECT_THAT(Recover(), ElementsAre(1, 4));
}

TEST_F(LogTest, ABadRecordCountsIfALaterOneVouchesForIt) {
  Log({1});
  Log({2});
  Log({3});
  ASSERT_TRUE(loop_.Run(writer_->Flush()).ok());
  Log({4});
  Damage(3);
  EXPECT_THAT(Recover(), ElementsAre(1, 2, 3, 4));
  Damage(2);
  EXPECT_THAT(Recover(), ElementsAre(1, 3, 4));
}

TEST_F(LogTest, NoRecordVouchesForOneThatWasNotFlushed) {
  Log({1});
  ASSERT_TRUE(loop_.Run(writer_->Flush()).ok());
  Log({2});
  Log({3});
  Damage(3);
  EXPECT_THAT(Recover(), ElementsAre(1));
}

TEST_F(LogTest, GoesOnOnceThereIsSpaceAgain) {
  Log({1});
  device_->FailWrites(absl::ResourceExhaustedError("full"));
  EXPECT_TRUE(absl::IsResourceExhausted(loop_.Run(Append({2}))));
  device_->FailWrites(absl::OkStatus());
  Log({3});
  EXPECT_THAT(Recover(), ElementsAre(1, 3));
}

TEST_F(LogTest, AFailedFlushIsFinal) {
  Log({1});
  device_->FailWrites(absl::DataLossError("lost"));
  EXPECT_FALSE(loop_.Run(writer_->Flush()).ok());
  device_->FailWrites(absl::OkStatus());
  EXPECT_FALSE(loop_.Run(writer_->Flush()).ok());
  EXPECT_FALSE(loop_.Run(Append({2})).ok());
}

class LongLogTest : public LogTest {
 protected:
  LongLogTest() : LogTest(8 * kRingPages) {}

  void LogAndFlush(std::vector<uint64_t> sectors) {
    ASSERT_TRUE(
        loop_.Run(Append(std::move(sectors), Durability::kDurable)).ok());
  }
};

TEST_F(LongLogTest, AMebibyteOfDamageAmongLongRecordsIsPassed) {
  LogAndFlush({1});
  // Records of 251 pages. The damage ends on the third one's meta page.
  for (int record = 0; record < 3; ++record)
    LogAndFlush(std::vector<uint64_t>(250));
  LogAndFlush({2});
  const uint64_t last = 2 + 2 * 251;
  for (uint64_t page = last - 255; page <= last; ++page) Damage(page);
  EXPECT_EQ(Recover().back(), 2);
}

TEST_F(LongLogTest, ARecordFromBeyondAGapNeverVouchesForANewOne) {
  for (uint64_t sector = 1; sector <= 450; ++sector) LogAndFlush({sector});
  for (uint64_t page = 2; page < 800; ++page) Damage(page);
  ASSERT_THAT(Recover(), ElementsAre(1));
  // These bring the old records within reach.
  for (uint64_t sector = 0; sector < 150; ++sector) LogAndFlush({0});
  EXPECT_EQ(Recover().size(), 151);
}

TEST(SpaceTest, TheTailStopsAtTheOldestPin) {
  Space space(kRingPages, Position(500));
  for (int i = 0; i < 3; ++i) space.AddRecord(10, absl::UnixEpoch());
  space.Pin(Position(515));
  EXPECT_EQ(space.OldestNeeded(), Position(510));
  space.Unpin(Position(515));
  EXPECT_EQ(space.OldestNeeded(), Position(520));
}

TEST(SpaceTest, LocatesPagesAcrossThe32BitBoundary) {
  const Position tail((uint64_t{1} << 32) - 2);
  EXPECT_EQ(Space(kRingPages, tail).Locate({.position = 3}), tail + 5);
}

}  // namespace

}  // namespace nbdraid::journal
