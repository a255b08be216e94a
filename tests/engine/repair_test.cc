// When a RAID 6 repair may change data.

#include <cstdint>
#include <vector>

#include "gmock/gmock.h"
#include "gtest/gtest.h"
#include "tests/engine/array_fixture.h"

namespace nbdraid::raid {
namespace {

using io::kMiB;
using io::kPageSize;
using ::testing::HasSubstr;

// Wide enough for a small write to update the parity. Member 1 has page 0.
class RepairTest : public ArrayFixture {
 protected:
  RepairTest() {
    create_.level = Level::kRaid6;
    member_count_ = 8;
    member_bytes_ = 4 * kMiB;
    journal_bytes_ = 16 * kMiB;
  }

  void CreateFull() {
    Create();
    ASSERT_OK(Play({.offsets = Sequential(18, kMiB), .size = kMiB}));
    Restart();
  }
  void Restart() {
    ASSERT_OK(Stop());
    ASSERT_OK(Assemble(AllDevices()));
  }
  void Rot(uint64_t row) {
    members_[1]->Poke(kMiB + row * kPageSize + 99,
                      std::as_bytes(std::span("rot")));
  }
  DeviceStatus Culprit() const { return array_->Status().devices[1]; }

  void ExpectRepairToSpareTheData() {
    EXPECT_EQ(Scrub(SyncAction::kRepair), kSectorsPerPage);
    EXPECT_OK(Verify());
    EXPECT_EQ(Culprit().blocks_suspected, 1);
    EXPECT_EQ(Culprit().blocks_mended, 0);
    EXPECT_THAT(notices_, HasSubstr("disk1 is suspected"));
    EXPECT_EQ(Scrub(SyncAction::kCheck), 0);
  }
};

TEST_F(RepairTest, MendsRotInARowThatWasWrittenWhole) {
  CreateFull();
  Rot(0);
  ASSERT_OK(Write(kPageSize));
  EXPECT_EQ(Scrub(SyncAction::kRepair), kSectorsPerPage);
  EXPECT_OK(Verify());
  EXPECT_EQ(Culprit().blocks_mended, 1);
}

TEST_F(RepairTest, SparesWhatWasWrittenOverRot) {
  CreateFull();
  Rot(0);
  ASSERT_OK(Write(0));
  ExpectRepairToSpareTheData();
}

TEST_F(RepairTest, SparesItAfterARestart) {
  CreateFull();
  Rot(0);
  ASSERT_OK(Write(0));
  Restart();
  ExpectRepairToSpareTheData();
}

TEST_F(RepairTest, SparesItAfterACrash) {
  CreateFull();
  Rot(0);
  ASSERT_OK(Write(0));
  Kill();
  ASSERT_OK(Assemble(AllDevices()));
  ExpectRepairToSpareTheData();
}

TEST_F(RepairTest, ACheckMakesTheEvidenceSoundAgain) {
  CreateFull();
  ASSERT_OK(Write(0));
  EXPECT_EQ(Scrub(SyncAction::kCheck), 0);
  Kill();
  Rot(3);
  ASSERT_OK(Assemble(AllDevices()));
  EXPECT_EQ(Scrub(SyncAction::kRepair), kSectorsPerPage);
  EXPECT_OK(Verify());
}

TEST_F(RepairTest, ACheckNamesTheSuspectAndMendRewritesIt) {
  CreateFull();
  ASSERT_OK(Write(0));
  Restart();
  Rot(0);
  EXPECT_EQ(Scrub(SyncAction::kCheck), kSectorsPerPage);
  EXPECT_EQ(Culprit().blocks_suspected, 1);
  EXPECT_FALSE(Verify().ok());
  EXPECT_EQ(Scrub(SyncAction::kMend), kSectorsPerPage);
  EXPECT_OK(Verify());
}

}  // namespace
}  // namespace nbdraid::raid
