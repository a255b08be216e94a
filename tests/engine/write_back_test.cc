// The write-back attributes, and data that is only in the log.

#include <algorithm>

#include "gmock/gmock.h"
#include "tests/engine/array_fixture.h"

namespace nbdraid::raid {
namespace {

using absl::Milliseconds;
using absl::Seconds;
using io::kMiB;
using io::kPageSize;

constexpr uint64_t kLimit = 1000;

class WriteBackTest : public ArrayFixture {
 protected:
  WriteBackTest() {
    start_.settings = {.journal_mode = JournalMode::kWriteBack,
                       .stripe_cache_rows = kMinStripeCacheRows,
                       .dirty_limit = kLimit * kPageSize};
  }

  WritebackSettings& policy() { return start_.settings.writeback; }

  // Dirties pages that share no row with each other or with earlier ones.
  void Scatter(uint64_t pages, int depth = 16) {
    Workload workload{.depth = depth};
    for (uint64_t i = 0; i < pages; ++i, ++scattered_) {
      workload.offsets.push_back((scattered_ / 8 * 48 + scattered_ % 8 * 2) *
                                 kPageSize);
    }
    ASSERT_OK(Play(workload));
  }

  // Lets time pass under a client that keeps rewriting, or reading, one page.
  void KeepBusy(absl::Duration time, bool reading = false) {
    for (const absl::Time end = loop_.Now() + time; loop_.Now() < end;
         Pass(Milliseconds(50))) {
      ASSERT_OK(reading ? Read(700 * kMiB) : Write(0));
    }
  }

  uint64_t scattered_ = 0;
};

TEST_F(WriteBackTest, DrainsFromTheHighWatermarkToTheLow) {
  policy().high_watermark = 60;
  policy().low_watermark = 20;
  Create();
  Scatter(600);
  Pass(Seconds(5));
  EXPECT_EQ(DirtyPages(), 600);
  Scatter(1);
  Pass(Seconds(5));
  EXPECT_EQ(DirtyPages(), 200);
}

TEST_F(WriteBackTest, MaxAgeDrainsOnlyWhatIsThatOld) {
  policy().max_age = Seconds(3);
  Create();
  Scatter(10);
  Pass(Seconds(2));
  Scatter(5);
  EXPECT_EQ(DirtyPages(), 15);
  Pass(Milliseconds(1100));
  EXPECT_EQ(DirtyPages(), 5);
  Pass(Seconds(2));
  EXPECT_EQ(DirtyPages(), 0);
}

TEST_F(WriteBackTest, AnIdleArrayDrainsAfterTheDelay) {
  policy().delay = Seconds(10);
  Create();
  Scatter(300);
  Pass(Seconds(9));
  EXPECT_EQ(DirtyPages(), 300);
  Pass(Seconds(2));
  EXPECT_EQ(DirtyPages(), 0);
}

TEST_F(WriteBackTest, HoldsBackWhileClientsUseTheMembers) {
  policy().delay = Seconds(1);
  policy().pause = Seconds(3);
  Create();
  Scatter(300);
  KeepBusy(Seconds(10), /*reading=*/true);
  Pass(Seconds(2));
  EXPECT_EQ(DirtyPages(), 300);
  Pass(Seconds(2));
  EXPECT_EQ(DirtyPages(), 0);
}

TEST_F(WriteBackTest, WhenNotRunningDrainsOnlyForABlockedWriter) {
  policy().running = false;
  Create();
  Scatter(kLimit);
  Pass(absl::Hours(1));
  EXPECT_EQ(DirtyPages(), kLimit);
  Scatter(500);
  EXPECT_THAT(DirtyPages(), testing::AllOf(testing::Gt(kLimit * 9 / 10),
                                           testing::Le(kLimit)));
  EXPECT_GT(array_->Status().counters.writes_blocked, 0);
  ASSERT_OK(Set([](Settings& settings) { settings.writeback.running = true; }));
  Pass(Seconds(2));
  EXPECT_EQ(DirtyPages(), 0);
}

TEST_F(WriteBackTest, JobsBoundTheRowsBeingDrained) {
  policy().jobs = 5;
  member_latency_ = Milliseconds(10);
  Create();
  Scatter(100);
  ASSERT_OK(Set([](Settings& settings) { settings.writeback.cleaner = true; }));
  uint64_t most = 0;
  for (; DirtyPages() > 0; Pass(Milliseconds(1)))
    most = std::max(most, array_->Status().journal.draining_bytes);
  EXPECT_EQ(most, 5 * kPageSize);
}

TEST_F(WriteBackTest, AFixedRateIsKept) {
  policy().delay = absl::ZeroDuration();
  policy().percent = 0;
  policy().rate = 20 * kPageSize;
  Create();
  Scatter(400);
  Pass(Seconds(10));
  EXPECT_NEAR(DirtyPages(), 200, 5);
}

TEST_F(WriteBackTest, TheControllerSteersSmoothlyToItsPercentage) {
  policy().delay = absl::ZeroDuration();
  policy().percent = 20;
  Create();
  uint64_t rate = 0;
  for (int second = 0; second < 300; ++second) {
    for (int i = 0; i < 10; ++i) {
      Scatter(1);
      Pass(Milliseconds(100));
    }
    const uint64_t before =
        std::exchange(rate, array_->Status().journal.writeback_rate);
    ASSERT_NEAR(rate, before, 2 * kPageSize) << second;
  }
  EXPECT_NEAR(DirtyPages(), 200, 15);
  EXPECT_NEAR(rate, 10 * kPageSize, kPageSize);
}

TEST_F(WriteBackTest, WritersSlowDownBeforeTheyMeetTheLimit) {
  member_latency_ = Milliseconds(50);
  Create();
  Scatter(5 * kLimit, 1);
  EXPECT_GT(DirtyPages(), kLimit * 3 / 4);
  EXPECT_EQ(array_->Status().counters.writes_blocked, 0);
}

// The members are slow, but this is not enough to make a writer wait for them.
TEST_F(WriteBackTest, PacingHoldsNoWriterLongHoweverManyQueue) {
  start_.settings.dirty_limit = 10 * kLimit * kPageSize;
  policy().jobs = 1;
  member_latency_ = Milliseconds(500);
  policy().percent = 0;  // No pacing yet.
  Create();
  Scatter(9 * kLimit);
  ASSERT_OK(Set([](Settings& settings) { settings.writeback.percent = 10; }));
  Pass(Seconds(30));
  const absl::Time began = loop_.Now();
  Scatter(500, 500);
  EXPECT_THAT(
      loop_.Now() - began,
      testing::AllOf(testing::Gt(Milliseconds(100)), testing::Lt(Seconds(1))));
}

TEST_F(WriteBackTest, ANewSettingWakesAPacedWriter) {
  policy().running = false;
  member_latency_ = Seconds(1);
  Create();
  Scatter(kLimit * 9 / 10);
  ASSERT_OK(Set([](Settings& settings) { settings.writeback.running = true; }));
  io::TaskGroup writer(loop_);
  writer.Spawn(WritePages(600 * kMiB, 64 * kPageSize));
  Pass(Milliseconds(10));
  EXPECT_EQ(writer.size(), 1);
  ASSERT_OK(Set([](Settings& settings) { settings.writeback.percent = 0; }));
  Pass(Milliseconds(10));
  EXPECT_EQ(writer.size(), 0);
  EXPECT_OK(loop_.Run(writer.Join()));
}

TEST_F(WriteBackTest, AutocommitFlushesAfterItsTimeOrItsBlocks) {
  policy().autocommit_time = Seconds(2);
  policy().autocommit_blocks = 50;
  Create();
  Scatter(10);
  Pass(Milliseconds(1900));
  EXPECT_EQ(journal_->traffic().flushes, 0);
  Pass(Milliseconds(200));
  EXPECT_EQ(journal_->traffic().flushes, 1);
  Scatter(50, 50);
  Pass(Milliseconds(1));
  EXPECT_EQ(journal_->traffic().flushes, 2);
}

TEST_F(WriteBackTest, TheCleanerDrainsAndWritesThrough) {
  Create();
  Scatter(100);
  ASSERT_OK(Set([](Settings& settings) { settings.writeback.cleaner = true; }));
  Scatter(10);
  Pass(Seconds(1));
  EXPECT_EQ(DirtyPages(), 0);
  EXPECT_EQ(array_->Status().counters.writes_bypassed, 10);
}

TEST_F(WriteBackTest, CountsHitsAndClearsTheCounts) {
  Create();
  ASSERT_OK(Write(0));
  ASSERT_OK(Write(0));
  ASSERT_OK(loop_.Run(array_->Flush()));
  ASSERT_OK(Write(0));
  ASSERT_OK(Read(0, 2 * kPageSize));
  const Counters counted = array_->Status().counters;
  EXPECT_THAT(
      (std::vector{counted.writes, counted.writes_allocated,
                   counted.write_hits_uncommitted, counted.write_hits_committed,
                   counted.reads, counted.read_hits, counted.flush_requests}),
      testing::ElementsAre(3, 1, 1, 1, 2, 1, 1));
  array_->ClearCounters();
  EXPECT_EQ(array_->Status().counters.writes, 0);
}

TEST_F(WriteBackTest, LoweringTheLimitDrainsDownToIt) {
  policy().running = false;
  Create();
  Scatter(900);
  ASSERT_OK(
      Set([](Settings& settings) { settings.dirty_limit = 300 * kPageSize; }));
  EXPECT_THAT(DirtyPages(), testing::AllOf(testing::Gt(250), testing::Le(300)));
  EXPECT_OK(Verify());
}

TEST_F(WriteBackTest, ALimitAsLargeAsTheLogDoesNotDeadlock) {
  journal_bytes_ = kMinJournalBytes;
  start_.settings.dirty_limit = 15 * kMiB;
  policy() = {.running = false, .jobs = 1};
  create_.level = Level::kRaid6;
  Create();
  ASSERT_OK(Play({.offsets = Shuffled(6000, 400 * kMiB), .depth = 64}));
  ASSERT_OK(Play({.offsets = Shuffled(2000, 400 * kMiB)}));
  EXPECT_EQ(notices_, "");
  EXPECT_OK(Verify());
}

TEST_F(WriteBackTest, AfterACrashServesBeforeItDrains) {
  policy().running = false;
  Create();
  Scatter(900);
  Kill();
  start_.settings = {};
  const uint64_t written = MemberTraffic().bytes_written;
  ASSERT_OK(Assemble({members_[1], members_[2], members_[3], journal_}));
  EXPECT_EQ(DirtyPages(), 900);
  EXPECT_EQ(MemberTraffic().bytes_written, written);
  EXPECT_OK(Verify());
  Pass(Seconds(5));
  EXPECT_EQ(DirtyPages(), 0);
  EXPECT_OK(Verify());
}

TEST_F(WriteBackTest, ADrainedArrayIsCleanAfterACrash) {
  Create();
  Scatter(100);
  ASSERT_OK(loop_.Run(array_->Drain()));
  Kill();
  ASSERT_OK(Assemble(AllDevices()));
  EXPECT_EQ(array_->Status().journal.used_bytes, kPageSize);
}

TEST_F(WriteBackTest, APageThatRotsInTheLogIsAnErrorAndNeverTheOlderData) {
  Create();
  Scatter(100, 1);
  // The first record has only a meta page, and the second has this page.
  journal_->Poke(kMiB + 2 * kPageSize + 99, std::as_bytes(std::span("rot")));
  EXPECT_TRUE(absl::IsDataLoss(Read(0)));
  ASSERT_TRUE(absl::IsDataLoss(loop_.Run(array_->Drain())));
  EXPECT_TRUE(absl::IsDataLoss(Read(0)));
  EXPECT_OK(Read(kPageSize, kMiB));
  ASSERT_OK(Write(0));
  ASSERT_OK(Stop());
  start_.settings = {};
  ASSERT_OK(Assemble(AllDevices()));
  EXPECT_OK(Verify());
}

TEST_F(WriteBackTest, DataThatDiesWithTheJournalIsReportedAndNeedsForce) {
  Create();
  Scatter(100, 1);
  journal_->FailReads(absl::UnavailableError("gone"));
  journal_->FailWrites(absl::UnavailableError("gone"));
  EXPECT_FALSE(Write(600 * kMiB).ok());
  EXPECT_TRUE(absl::IsDataLoss(loop_.Run(array_->Remove(4))));
  ASSERT_OK(Write(600 * kMiB));
  const uint64_t in_memory = kMinStripeCacheRows * 4;
  EXPECT_EQ(array_->Status().journal.lost.size(), 100 - in_memory);
  EXPECT_THAT(notices_, testing::HasSubstr(
                            "lost with the journal: 4096 bytes at offset 0\n"));
  EXPECT_TRUE(absl::IsDataLoss(Read(0)));
  ASSERT_TRUE(absl::IsDataLoss(Stop()));
  start_.settings = {};
  const std::vector<DevicePtr> members(members_.begin(), members_.end());
  EXPECT_THAT(std::string(Assemble(members).message()),
              testing::HasSubstr("--force"));
  EXPECT_OK(Assemble(members, /*force=*/true));
}

TEST_F(WriteBackTest, AReadThatMeetsADyingLogGetsThePageThatWasJustDrained) {
  Create();
  Scatter(100, 1);
  // Reads of the log take 100 µs. The drain's end before it dies, and ours
  // after.
  const auto die = [](io::Loop& loop, Disk journal) -> io::Task<> {
    co_await loop.Sleep(absl::Microseconds(120));
    journal->FailReads(absl::UnavailableError("gone"));
  };
  io::TaskGroup others(loop_);
  others.Spawn(array_->Drain());
  others.Spawn(die(loop_, journal_));
  Pass(absl::Microseconds(50));
  EXPECT_OK(Read(0));
  EXPECT_OK(loop_.Run(others.Join()));
  EXPECT_OK(Verify());
}

TEST_F(WriteBackTest, AReadErrorOfTheLogThatPassesDoesNotReachTheClient) {
  Create();
  Scatter(100, 1);
  const auto recover = [](io::Loop& loop, Disk journal) -> io::Task<> {
    co_await loop.Sleep(absl::Microseconds(150));
    journal->FailReads(absl::OkStatus());
  };
  journal_->FailReads(absl::DataLossError("a hiccup"));
  io::TaskGroup others(loop_);
  others.Spawn(recover(loop_, journal_));
  EXPECT_OK(Read(0));
  EXPECT_OK(loop_.Run(others.Join()));
}

TEST_F(WriteBackTest, PartOfALostPageCannotBeWrittenOverItsOlderData) {
  Create();
  Scatter(100, 1);
  journal_->Poke(kMiB + 2 * kPageSize + 99, std::as_bytes(std::span("rot")));
  ASSERT_TRUE(absl::IsDataLoss(loop_.Run(array_->Drain())));
  // This reads the rest of the lost page's row into the cache.
  ASSERT_OK(Write(16 * kPageSize));
  const io::Buffer sector = io::Buffer::Zeroed(io::kSectorSize);
  EXPECT_TRUE(absl::IsDataLoss(loop_.Run(array_->Write(0, sector.bytes()))));
  EXPECT_OK(Write(0));
}

TEST_F(WriteBackTest, ARowThatCannotBeWrittenCostsItsBlockAndNotTheLog) {
  Create();
  ASSERT_OK(loop_.Run(array_->Fail(0)));
  ASSERT_OK(Write(0));
  members_[1]->Spoil(kMiB);
  EXPECT_OK(loop_.Run(array_->Drain()));
  members_[1]->Heal();
  EXPECT_TRUE(absl::IsDataLoss(Read(0)));
  ASSERT_OK(Write(0));
  ASSERT_OK(loop_.Run(array_->Drain()));
  EXPECT_OK(Verify());
}

TEST_F(WriteBackTest, NoSpaceForASuperblockFailsNoDevice) {
  Create();
  members_[1]->FailWrites(absl::ResourceExhaustedError("no space"));
  EXPECT_TRUE(
      absl::IsResourceExhausted(loop_.Run(array_->BeginRun()).status()));
  Pass(Seconds(5));
  Kill();
  ASSERT_OK(Assemble(AllDevices()));
  EXPECT_EQ(array_->Status().degraded, 0);
}

TEST_F(WriteBackTest, ByDefaultADeadJournalLosesNothing) {
  start_.settings.dirty_limit.reset();
  Create();
  Scatter(500);
  journal_->FailReads(absl::UnavailableError("gone"));
  journal_->FailWrites(absl::UnavailableError("gone"));
  Scatter(10);
  ASSERT_OK(Stop());
  start_.settings = {};
  ASSERT_OK(Assemble({members_[0], members_[1], members_[2]}));
  EXPECT_OK(Verify());
}

TEST_F(WriteBackTest, DrainingOnAFullFileSystemFailsWithAReasonAndDoesNotSpin) {
  Create();
  Scatter(100);
  members_[1]->FailWrites(absl::ResourceExhaustedError("no space"));
  EXPECT_TRUE(absl::IsResourceExhausted(loop_.Run(array_->Drain())));
  const uint64_t writes = MemberTraffic().writes;
  Pass(Seconds(10));
  EXPECT_LT(MemberTraffic().writes - writes, 2000);
  EXPECT_OK(Verify());
  members_[1]->FailWrites(absl::OkStatus());
  EXPECT_OK(loop_.Run(array_->Drain()));
  EXPECT_EQ(array_->Status().degraded, 0);
  EXPECT_OK(Verify());
}

}  // namespace

}  // namespace nbdraid::raid
