#include "tools/cli/monitor/events.h"

#include "gmock/gmock.h"
#include "gtest/gtest.h"

namespace nbdraid::tools {
namespace {

using ::testing::ElementsAre;
using ::testing::IsEmpty;

TEST(EventsTest, SeesAFailureAndRebuildThatFitBetweenTwoLooks) {
  using enum Health::State;
  const Health before = {
      .devices = {{"a", kActive}, {"b", kSpare}, {"c", kSpare}}};
  const Health now = {
      .sync_runs = 1,
      .devices = {{"a", kFaulty}, {"b", kFaulty}, {"c", kActive}}};
  EXPECT_THAT(
      EventsBetween(before, now, 20),
      ElementsAre(Event{"Fail", "a"}, Event{"FailSpare", "b"},
                  Event{"RebuildStarted", ""}, Event{"RebuildFinished", ""},
                  Event{"SpareActive", "c"}));
  EXPECT_THAT(EventsBetween(now, now, 20), IsEmpty());
}

TEST(EventsTest, AMemberThatIsGoneFailedEvenIfItHasBeenReplaced) {
  EXPECT_THAT(
      EventsBetween({.devices = {{"a", Health::State::kActive}}}, {}, 20),
      ElementsAre(Event{"Fail", "a"}));
}

TEST(EventsTest, AJournalThatIsGoneFailedOnlyIfTheArraySuffers) {
  const Health before = {.devices = {{"a", Health::State::kJournal}}};
  EXPECT_THAT(EventsBetween(before, {.degraded = true}, 20),
              ElementsAre(Event{"Fail", "a"}));
  EXPECT_THAT(EventsBetween(before, {}, 20), IsEmpty());
}

TEST(EventsTest, ARestartBetweenTwoLooksIsNoSync) {
  EXPECT_THAT(EventsBetween({.sync_runs = 1}, {}, 20), IsEmpty());
}

TEST(EventsTest, FirstLookReportsWhatIsAlreadyWrong) {
  EXPECT_THAT(
      FirstEvents({.degraded = true, .spares = 1}, 2),
      ElementsAre(Event{"DegradedArray", ""}, Event{"SparesMissing", ""}));
}

}  // namespace
}  // namespace nbdraid::tools
