// Ways in which other RAID and cache systems have failed in replay, flush and
// stop.

#include <algorithm>
#include <string>
#include <vector>

#include "gmock/gmock.h"
#include "gtest/gtest.h"
#include "tests/recovery/recovery_test.h"
#include "tools/crashtest/stories.h"

namespace nbdraid::crashtest {
namespace {

using io::kMiB;
using io::Task;
using raid::JournalMode;
using raid::Level;
using ::testing::HasSubstr;

using KnownFailuresTest = RecoveryTest;

Task<> FillTheLog(Operator& owner) {
  co_await owner.Configure(Hoarding(owner));
  co_await owner.client().WriteAll();
}

template <JournalMode kMode>
Task<> WriteSome(Operator& owner) {
  if (kMode == JournalMode::kWriteBack)
    co_await owner.Configure(Hoarding(owner));
  co_await owner.client().Run(
      {.requests = 6, .depth = 3, .longest = 20, .flushes = 20});
}

template <JournalMode kMode, Script kThen>
Task<> WriteSomeAnd(Operator& owner) {
  co_await WriteSome<kMode>(owner);
  if (owner.stage().boot.on()) co_await kThen(owner);
}

Task<> StopCleanly(Operator& owner) { return owner.Stop(); }

TEST_F(KnownFailuresTest, ReplayStreamsMoreThan32768RowsThroughASmallCache) {
  Shape shape = ShapeOf(Level::kRaid5, 2, 33'000);
  shape.journal_bytes = 768 * kMiB;
  Site site(shape, {}, dice_);
  RunAndCut(site, FillTheLog);
  const raid::JournalReport log = Examine(site);
  ASSERT_GT(log.data_only_rows, 32'768);

  Boot boot(loop_, dice_, report_, {});
  std::vector<uint64_t> progress;
  const raid::StartedArray array = Assemble(
      site, boot,
      {.progress = [&](uint64_t done, uint64_t) { progress.push_back(done); }});
  ASSERT_TRUE(array.ok()) << array.status();
  EXPECT_GT(progress.size(), 10);
  EXPECT_TRUE(std::ranges::is_sorted(progress));
  const raid::ArrayStatus status = (*array)->Status();
  EXPECT_LE(status.stripe_cache_active, (*array)->settings().stripe_cache_rows);
  EXPECT_LT(FindDevice(status, site.roster.drives().back())->traffic.reads,
            log.used_bytes / (128 * io::kKiB));

  EXPECT_TRUE(loop_.RunWatched((*array)->Drain()).ok());
  loop_.RunWatched(
      Client({loop_, dice_, report_, boot, site.ledger}, **array).ReadAll());
  EXPECT_TRUE(loop_.RunWatched((*array)->Stop()).ok());
}

TEST_F(KnownFailuresTest, ReplayOfAFullLogEndsWithAnyTwoMembersMissing) {
  Site site(ShapeOf(Level::kRaid6, 4, 2048), {}, dice_);
  RunAndCut(site, [](Operator& owner) -> Task<> {
    co_await owner.Configure(Hoarding(owner));
    // Until rows have to go out to make room.
    while (owner.array().Status().counters.reconstruct_write_rows == 0 &&
           owner.stage().boot.on()) {
      co_await owner.client().Run(PageWrites(8, 8, 100));
    }
  });
  ASSERT_GT(Examine(site).data_only_rows, 500);
  for (size_t first = 0; first < 4; ++first) {
    for (size_t second = 0; second < first; ++second) {
      Site copy = site;
      copy.roster.Lose(copy.roster.drives()[first]);
      copy.roster.Lose(copy.roster.drives()[second]);
      RunAndCut(copy, Verify);
    }
  }
}

TEST_F(KnownFailuresTest, DamagedFirstRecordIsRefusedAndThenResynced) {
  Site site(ShapeOf(Level::kRaid5, 4, 16), {}, dice_);
  RunAndCut(site, FillTheLog);
  Boot boot(loop_, dice_, report_, {});
  Disk& journal = site.roster.drives().back().disk;
  Erase(journal, Examine(site).tail_sector);
  EXPECT_TRUE(Examine(site).damaged_tail);

  Boot no_writes(loop_, dice_, report_, {.read_only = true});
  const std::string refusal = Assemble(site, no_writes, {}).status().ToString();
  EXPECT_THAT(refusal, HasSubstr(journal.info().name));
  EXPECT_THAT(refusal, HasSubstr("--force"));

  std::string notices;
  const raid::StartedArray array = Assemble(
      site, boot,
      {.frozen = true, .force = true, .notice = [&](const std::string& text) {
         notices += text;
       }});
  ASSERT_TRUE(array.ok()) << array.status();
  EXPECT_THAT(notices, HasSubstr(journal.info().name));
  EXPECT_TRUE((*array)->Status().sync.resync_pending);
  EXPECT_TRUE(loop_.RunWatched((*array)->Stop()).ok());
}

template <JournalMode kMode>
Task<> FlushAmongWrites(Operator& owner) {
  co_await owner.Configure({.journal_mode = kMode});
  co_await owner.client().Run(
      {.requests = 16, .depth = 6, .longest = 20, .flushes = 40, .fua = 20});
}

TEST_F(KnownFailuresTest, FlushNeverOvertakesAnsweredWrites) {
  CutAtEveryPoint(ShapeOf(Level::kRaid5, 3, 4),
                  FlushAmongWrites<JournalMode::kWriteThrough>);
  CutAtEveryPoint(ShapeOf(Level::kRaid5, 3, 4),
                  FlushAmongWrites<JournalMode::kWriteBack>);
  CutAtEveryPoint(ShapeOf(Level::kRaid5, 3, 4, /*journals=*/0),
                  FlushAmongWrites<JournalMode::kWriteThrough>);
}

TEST_F(KnownFailuresTest, PowerMayFailAnywhereInCreateAndStop) {
  CutAtEveryPoint(ShapeOf(Level::kRaid6, 4, 4),
                  WriteSomeAnd<JournalMode::kWriteBack, StopCleanly>);
  CutAtEveryPoint(ShapeOf(Level::kRaid5, 3, 4, /*journals=*/0),
                  WriteSomeAnd<JournalMode::kWriteThrough, StopCleanly>);
}

TEST_F(KnownFailuresTest, PowerMayFailAnywhereInAddingAJournal) {
  CutAtEveryPoint(ShapeOf(Level::kRaid5, 3, 4, /*journals=*/0),
                  WriteSomeAnd<JournalMode::kWriteThrough, AddJournal>);
  CutAtEveryPoint(ShapeOf(Level::kRaid5, 3, 4),
                  WriteSomeAnd<JournalMode::kWriteBack, AddJournal>);
}

TEST_F(KnownFailuresTest, PowerMayFailAnywhereInRemovingAJournal) {
  CutAtEveryPoint(ShapeOf(Level::kRaid5, 3, 4),
                  WriteSomeAnd<JournalMode::kWriteBack, RemoveJournal>);
  CutAtEveryPoint(ShapeOf(Level::kRaid5, 3, 4, /*journals=*/2),
                  WriteSomeAnd<JournalMode::kWriteBack, RemoveJournal>);
}

TEST_F(KnownFailuresTest, PowerMayFailAnywhereInAddingAndRemovingAMember) {
  CutAtEveryPoint(
      ShapeOf(Level::kRaid5, 3, 4),
      WriteSomeAnd<JournalMode::kWriteBack, [](Operator& owner) -> Task<> {
        co_await FailAndRemove(owner);
        if (owner.stage().boot.on()) co_await AddMembers(owner);
      }>);
}

}  // namespace

}  // namespace nbdraid::crashtest
