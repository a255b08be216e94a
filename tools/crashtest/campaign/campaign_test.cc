#include "tools/crashtest/campaign/campaign.h"

#include <algorithm>

#include "absl/strings/match.h"
#include "gmock/gmock.h"
#include "gtest/gtest.h"
#include "io/sync.h"
#include "tools/crashtest/simulation/watched_loop.h"

namespace nbdraid::crashtest {
namespace {

using ::testing::IsEmpty;

// By default it is the checker that must speak, and not a refusal or an error.
void ExpectCaught(const Campaign& campaign,
                  const std::string& words = " holds ") {
  const Outcome outcome = RunCampaign(campaign);
  const auto found =
      std::ranges::find_if(outcome.failures, [&](const Failure& one) {
        return absl::StrContains(one.message, words);
      });
  ASSERT_NE(found, outcome.failures.end()) << "no failure says" << words;
  const Failure& failure = *found;

  const Outcome replay = RunCampaign(failure.replay);
  ASSERT_EQ(replay.failures.size(), 1);
  EXPECT_EQ(replay.failures.front().message, failure.message);

  // The same array is safe with honest disks and a journal.
  Campaign control = failure.replay;
  control.defects = {};
  if (control.journals == Journals::kNever)
    control.journals = Journals::kAlways;
  EXPECT_THAT(RunCampaign(control).failures, IsEmpty());
}

TEST(CampaignTest, FindsTheWriteHoleWithNoJournal) {
  ExpectCaught({.cuts = 100, .journals = Journals::kNever},
               "on a copy without disk");
}

// Each defect undoes the ordering rules that the test names.

TEST(CampaignTest, CatchesMembersWrittenBeforeTheLogIsDurable) {
  // Most arrays see for themselves that their log is damaged, and refuse.
  ExpectCaught({.arrays = 50,
                .journals = Journals::kAlways,
                .defects = {.journals = io::DiskDefect::kIgnoresFlushes},
                .keep_going = true});
}

TEST(CampaignTest, CatchesAnAnswerBeforeTheWriteIsComplete) {
  ExpectCaught({.defects = {.members = io::DiskDefect::kAnswersEarly}});
  ExpectCaught({.defects = {.journals = io::DiskDefect::kAnswersEarly}});
}

TEST(CampaignTest, CatchesAFlushOrATailThatOvertakesTheMembers) {
  ExpectCaught({.journals = Journals::kAlways,
                .defects = {.members = io::DiskDefect::kIgnoresFlushes}});
}

TEST(CampaignTest, CatchesLogSpaceReusedBeforeTheTailIsDurable) {
  // A plain volume, or a mirror, fails in other words.
  ExpectCaught(
      {.arrays = 20,
       .journals = Journals::kAlways,
       .defects = {.journals = io::DiskDefect::kIgnoresSuperblockFlushes},
       .keep_going = true},
      "journal is missing, stale or lost");
}

TEST(CampaignTest, CatchesAFailureThatTheSuperblocksForget) {
  // Most arrays have lost a whole superblock before it comes to that.
  ExpectCaught(
      {.arrays = 50,
       .defects = {.members = io::DiskDefect::kIgnoresSuperblockFlushes},
       .keep_going = true},
      "which is stale");
}

TEST(CampaignTest, SeedDecidesEverything) {
  const Campaign campaign{.mode = Mode::kRandom, .seed = 1000, .cuts = 200};
  EXPECT_EQ(RunCampaign(campaign).coverage.Table(Event::kCount),
            RunCampaign(campaign).coverage.Table(Event::kCount));
}

io::Task<> WaitForEver(io::Loop& loop) { co_await io::Condition(loop).Wait(); }

io::Task<> RetryForEver(io::Loop& loop) {
  while (true) co_await loop.Sleep(absl::Seconds(1));
}

TEST(CampaignDeathTest, ARunThatStopsMakingProgressFails) {
  WatchedLoop loop;
  EXPECT_DEATH(loop.RunWatched(WaitForEver(loop)), "stopped making progress");
  EXPECT_DEATH(loop.RunWatched(RetryForEver(loop)), "stopped making progress");
}

}  // namespace

}  // namespace nbdraid::crashtest
