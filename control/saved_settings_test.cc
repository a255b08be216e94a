#include "control/saved_settings.h"

#include <string>
#include <vector>

#include "gmock/gmock.h"
#include "gtest/gtest.h"

namespace nbdraid::control {
namespace {

using raid::SavedSettings;
using testing::ElementsAre;
using testing::HasSubstr;
using testing::Key;

constexpr raid::Geometry kGeometry = {.members = 4, .rows = 1024};

absl::Status WithJournal(const raid::Settings& settings) {
  return raid::CheckSettings(settings, kGeometry, 4096);
}

absl::Status WithoutJournal(const raid::Settings& settings) {
  return raid::CheckSettings(settings, kGeometry, 0);
}

TEST(SavedSettingsTest, WhatIsGivenOverridesWhatIsSaved) {
  const StartSettings start = ChooseSettings(
      {{"journal_mode", "write-back"}, {"stripe_cache_size", "100"}},
      {{"md/stripe_cache_size", "200"}}, WithJournal);
  EXPECT_EQ(start.tunables.array.journal_mode, raid::JournalMode::kWriteBack);
  EXPECT_EQ(start.tunables.array.stripe_cache_rows, 200U);
  EXPECT_TRUE(start.left_out.empty());
}

TEST(SavedSettingsTest, OnlyWhatDoesNotSuitIsLeftOut) {
  const StartSettings start = ChooseSettings({{"from_the_future", "1"},
                                              {"high_watermark", "30"},
                                              {"journal_mode", "write-back"},
                                              {"low_watermark", "20"},
                                              {"sync_action", "repair"}},
                                             {}, WithoutJournal);
  EXPECT_THAT(start.left_out,
              ElementsAre(Key("from_the_future"), Key("journal_mode"),
                          Key("sync_action")));
  EXPECT_EQ(start.tunables.array.writeback.high_watermark, 30U);
  EXPECT_EQ(start.tunables.array.writeback.low_watermark, 20U);
}

TEST(SavedSettingsTest, ALaterSaveWinsUnderEitherName) {
  EXPECT_EQ(
      WithSaved({{"journal_mode", "write-through"}, {"writeback_jobs", "5"}},
                {{"cache/cache_mode", "writeback"}, {"md/writeback_jobs", "6"}},
                WithJournal)
          .value(),
      (SavedSettings{{"cache/cache_mode", "writeback"},
                     {"writeback_jobs", "6"}}));
}

TEST(SavedSettingsTest, RefusesWhatWouldNotHold) {
  const auto refusal = [](const std::string& name, const std::string& value) {
    return WithSaved({}, {{name, value}}, WithJournal).status().ToString();
  };
  EXPECT_THAT(refusal("low_watermark", "70"), HasSubstr("high_watermark"));
  EXPECT_THAT(refusal("sync_action", "check"), HasSubstr("can be saved"));
  EXPECT_THAT(refusal("sync_max", "8"), HasSubstr("can be saved"));
  EXPECT_THAT(refusal("level", "6"), HasSubstr("can be saved"));
  EXPECT_THAT(refusal("writeback_jobs", "many"), HasSubstr("many"));
}

TEST(SavedSettingsTest, ForgetsUnderAnyNameAndRefusesATypingMistake) {
  const SavedSettings saved = {{"from_the_future", "1"},
                               {"writeback_jobs", "5"}};
  EXPECT_EQ(WithoutSaved(
                saved, {"md/writeback_jobs", "from_the_future", "journal_mode"})
                .value(),
            SavedSettings());
  EXPECT_FALSE(WithoutSaved(saved, {"writeback_job"}).ok());
}

}  // namespace
}  // namespace nbdraid::control
