// That the promise with which each scenario ends can be found broken.

#include "tools/crashtest/scenarios/restore.h"

#include <string>

#include "gmock/gmock.h"
#include "gtest/gtest.h"
#include "raid/start.h"
#include "tools/crashtest/simulation/watched_loop.h"

namespace nbdraid::crashtest {
namespace {

using ::testing::HasSubstr;

class RecoverableTest : public ::testing::Test {
 protected:
  RecoverableTest() {
    loop_.RunWatched(
        runner_.Run([](Operator& owner) { return owner.client().WriteAll(); },
                    ScenarioRunner::End::kStop));
  }

  io::SimulatedDisk& DiskOf(int slot) {
    return runner_.machine.drive_table.drives()[slot].disk;
  }

  uint64_t FirstRowOf(int slot) {
    return loop_.RunWatched(OffsetOf(
        runner_, runner_.machine.drive_table.drives()[slot], raid::Row(0)));
  }

  void AddBadSector(int slot) {
    DiskOf(slot).faults().bad_sectors = {{FirstRowOf(slot)}};
  }

  std::string Verdict() {
    loop_.RunWatched(CheckRecoverable(runner_));
    return report_.failure().value_or("");
  }

  Coverage coverage_;
  Report report_{coverage_, /*verbose=*/false};
  WatchedLoop loop_;
  io::RandomSource random_{1};
  // Slot 2 has the parity.
  ScenarioRunner runner_{loop_, random_, report_,
                         Machine({.geometry = {.level = raid::Level::kRaid4,
                                               .layout = 0,
                                               .members = 3,
                                               .chunk_bytes = io::kPageSize,
                                               .rows = 4},
                                  .journal_bytes = raid::kMinJournalBytes},
                                 {}, random_)};
};

TEST_F(RecoverableTest, HoldsWhenParityCoversABadSector) {
  AddBadSector(2);
  EXPECT_EQ(Verdict(), "");
  EXPECT_TRUE(DiskOf(2).faults().bad_sectors.empty());
  EXPECT_EQ(coverage_[Event::kRecovered], 1);
}

TEST_F(RecoverableTest, FailsWhenABlockCannotBeRead) {
  AddBadSector(0);
  AddBadSector(1);
  EXPECT_THAT(Verdict(), HasSubstr("failed for no good reason"));
  EXPECT_EQ(coverage_[Event::kRecovered], 0);
}

TEST_F(RecoverableTest, FailsWhenOnlyTheRedundancyIsGone) {
  const io::DiskChange zeros =
      io::DiskChange::Zeros(FirstRowOf(2), io::kSectorSize, /*as_hole=*/false);
  DiskOf(2).EndWrite(DiskOf(2).BeginWrite(zeros), io::Durability::kDurable);
  EXPECT_THAT(Verdict(), HasSubstr("parity is wrong"));
}

}  // namespace
}  // namespace nbdraid::crashtest
