// Ways in which other RAID and cache systems have failed in replay, flush and
// stop.

#include <algorithm>
#include <string>
#include <vector>

#include "gmock/gmock.h"
#include "gtest/gtest.h"
#include "tests/recovery/recovery_test.h"
#include "tools/crashtest/array/incidents.h"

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
  if (owner.context().server_run.on()) co_await kThen(owner);
}

Task<> StopCleanly(Operator& owner) { return owner.Stop(); }

TEST_F(KnownFailuresTest, ReplayStreamsMoreThan32768RowsThroughASmallCache) {
  ArrayConfiguration config = ConfigurationOf(Level::kRaid5, 2, 33'000);
  config.journal_bytes = 768 * kMiB;
  Machine machine(config, {}, random_);
  RunAndCut(machine, FillTheLog);
  const raid::JournalReport log = Examine(machine);
  ASSERT_GT(log.data_only_rows, 32'768);

  ServerRun server_run(loop_, random_, report_, {});
  std::vector<uint64_t> progress;
  const raid::StartedArray array = Assemble(
      machine, server_run,
      {.progress = [&](uint64_t done, uint64_t) { progress.push_back(done); }});
  ASSERT_TRUE(array.ok()) << array.status();
  EXPECT_GT(progress.size(), 10);
  EXPECT_TRUE(std::ranges::is_sorted(progress));
  const raid::ArrayStatus status = (*array)->Status();
  EXPECT_LE(status.stripe_cache_active, (*array)->settings().stripe_cache_rows);
  EXPECT_LT(
      FindDevice(status, machine.drive_table.drives().back())->traffic.reads,
      log.used_bytes / (128 * io::kKiB));

  EXPECT_TRUE(loop_.RunWatched((*array)->Drain()).ok());
  loop_.RunWatched(
      Client({loop_, random_, report_, server_run, machine.model}, **array)
          .ReadAll());
  EXPECT_TRUE(loop_.RunWatched((*array)->Stop()).ok());
}

TEST_F(KnownFailuresTest, ReplayOfAFullLogEndsWithAnyTwoMembersMissing) {
  Machine machine(ConfigurationOf(Level::kRaid6, 4, 2048), {}, random_);
  RunAndCut(machine, [](Operator& owner) -> Task<> {
    co_await owner.Configure(Hoarding(owner));
    // Until rows have to go out to make room.
    while (owner.array().Status().counters.reconstruct_write_rows == 0 &&
           owner.context().server_run.on()) {
      co_await owner.client().Run(PageWrites(8, 8, 100));
    }
    // That leaves about 500 dirty rows. This takes up much of the room again.
    co_await owner.client().Run(PageWrites(200, 8, 100));
  });
  ASSERT_GT(Examine(machine).data_only_rows, 500);
  for (size_t first = 0; first < 4; ++first) {
    for (size_t second = 0; second < first; ++second) {
      Machine copy = machine;
      copy.drive_table.Lose(copy.drive_table.drives()[first]);
      copy.drive_table.Lose(copy.drive_table.drives()[second]);
      RunAndCut(copy, Verify);
    }
  }
}

TEST_F(KnownFailuresTest, DamagedFirstRecordIsRefusedAndThenResynced) {
  Machine machine(ConfigurationOf(Level::kRaid5, 4, 16), {}, random_);
  RunAndCut(machine, FillTheLog);
  ServerRun server_run(loop_, random_, report_, {});
  io::SimulatedDisk& journal = machine.drive_table.drives().back().disk;
  Erase(journal, Examine(machine).tail_sector);
  EXPECT_TRUE(Examine(machine).damaged_tail);

  ServerRun no_writes(loop_, random_, report_, {.read_only = true});
  const std::string refusal =
      Assemble(machine, no_writes, {}).status().ToString();
  EXPECT_THAT(refusal, HasSubstr(journal.info().name));
  EXPECT_THAT(refusal, HasSubstr("--force"));

  std::string notices;
  const raid::StartedArray array = Assemble(
      machine, server_run,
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
  CutAtEveryPoint(ConfigurationOf(Level::kRaid5, 3, 4),
                  FlushAmongWrites<JournalMode::kWriteThrough>);
  CutAtEveryPoint(ConfigurationOf(Level::kRaid5, 3, 4),
                  FlushAmongWrites<JournalMode::kWriteBack>);
  CutAtEveryPoint(ConfigurationOf(Level::kRaid5, 3, 4, /*journals=*/0),
                  FlushAmongWrites<JournalMode::kWriteThrough>);
}

TEST_F(KnownFailuresTest, PowerMayFailAnywhereInCreateAndStop) {
  CutAtEveryPoint(ConfigurationOf(Level::kRaid6, 4, 4),
                  WriteSomeAnd<JournalMode::kWriteBack, StopCleanly>);
  CutAtEveryPoint(ConfigurationOf(Level::kRaid5, 3, 4, /*journals=*/0),
                  WriteSomeAnd<JournalMode::kWriteThrough, StopCleanly>);
}

TEST_F(KnownFailuresTest, PowerMayFailAnywhereInAddingAJournal) {
  CutAtEveryPoint(ConfigurationOf(Level::kRaid5, 3, 4, /*journals=*/0),
                  WriteSomeAnd<JournalMode::kWriteThrough, AddJournal>);
  CutAtEveryPoint(ConfigurationOf(Level::kRaid5, 3, 4),
                  WriteSomeAnd<JournalMode::kWriteBack, AddJournal>);
}

TEST_F(KnownFailuresTest, PowerMayFailAnywhereInRemovingAJournal) {
  CutAtEveryPoint(ConfigurationOf(Level::kRaid5, 3, 4),
                  WriteSomeAnd<JournalMode::kWriteBack, RemoveJournal>);
  CutAtEveryPoint(ConfigurationOf(Level::kRaid5, 3, 4, /*journals=*/2),
                  WriteSomeAnd<JournalMode::kWriteBack, RemoveJournal>);
}

TEST_F(KnownFailuresTest, PowerMayFailAnywhereInAddingAndRemovingAMember) {
  CutAtEveryPoint(
      ConfigurationOf(Level::kRaid5, 3, 4),
      WriteSomeAnd<JournalMode::kWriteBack, [](Operator& owner) -> Task<> {
        co_await FailAndRemove(owner);
        if (owner.context().server_run.on()) co_await AddMembers(owner);
      }>);
}

}  // namespace

}  // namespace nbdraid::crashtest
