// Copies of devices, halves written apart, and members that drop together.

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

class HistoryTest : public ArrayFixture {
 protected:
  HistoryTest() {
    member_bytes_ = 4 * kMiB;
    journal_bytes_ = 16 * kMiB;
  }

  Disk CopyOf(const Disk& disk) {
    Disk copy = NewDisk(disk->info().size);
    copy->CopyFrom(*disk);
    return copy;
  }

  void RunOn(const std::vector<DevicePtr>& devices) {
    ASSERT_OK(Assemble(devices));
    ASSERT_OK(Write(0, kMiB));
    ASSERT_OK(Stop());
  }

  void ExpectCopiesToBeStale(bool crash) {
    Create();
    ASSERT_OK(Write(0, kMiB));
    const Disk member = CopyOf(members_[1]);
    const Disk journal = journal_ ? CopyOf(journal_) : nullptr;
    ASSERT_OK(Write(0, kMiB));
    if (crash) {
      Pass(absl::Seconds(10));
      Kill();
    } else {
      ASSERT_OK(Stop());
    }
    std::vector<DevicePtr> devices = AllDevices();
    if (journal) {
      devices.back() = journal;
      EXPECT_THAT(Assemble(devices).ToString(), HasSubstr("stale"));
      devices.back() = journal_;
    }
    devices[1] = member;
    ASSERT_OK(Assemble(devices));
    EXPECT_EQ(array_->Status().degraded, 1);
    EXPECT_OK(Verify());
  }

  void ExpectSplitToBeRefused() {
    journal_bytes_ = 0;
    Create();
    ASSERT_OK(Stop());
    const std::vector<DevicePtr> all = AllDevices();
    const auto middle = all.begin() + member_count_ / 2;
    RunOn({all.begin(), middle});
    RunOn({all.begin(), middle});
    RunOn({middle, all.end()});
    EXPECT_THAT(Assemble(all).ToString(), HasSubstr("the array has split"));
    EXPECT_THAT(Assemble({all.begin(), middle + 1}).ToString(),
                HasSubstr("the array has split"));
    // The half that ran last has the fewer events.
    ASSERT_OK(Assemble(all, /*force=*/true));
    EXPECT_OK(Verify());
  }

  void PullTwoAndWrite() {
    for (const int slot : {0, 1})
      members_[slot]->FailWrites(absl::UnavailableError("gone"));
    // Member 0 is noticed first, and member 1 when that is recorded.
    const io::Buffer page = io::Buffer::Zeroed(kPageSize);
    EXPECT_FALSE(loop_.Run(array_->Write(3 * kMiB, page.bytes())).ok());
    Kill();
  }
};

TEST_F(HistoryTest, ACopyIsStaleAfterACleanStop) {
  ExpectCopiesToBeStale(/*crash=*/false);
}

TEST_F(HistoryTest, ACopyIsStaleAfterACleanStopWithNoJournal) {
  journal_bytes_ = 0;
  ExpectCopiesToBeStale(/*crash=*/false);
}

TEST_F(HistoryTest, ACopyIsStaleAfterALaterCrash) {
  ExpectCopiesToBeStale(/*crash=*/true);
}

TEST_F(HistoryTest, AnIdleArrayWritesNoSuperblocks) {
  Create();
  Pass(absl::Minutes(1));
  EXPECT_EQ(MemberTraffic().writes, 0);
  ASSERT_OK(Write(0));
  Pass(absl::Minutes(1));
  const uint64_t writes = MemberTraffic().writes;
  Pass(absl::Hours(1));
  EXPECT_EQ(MemberTraffic().writes, writes);
}

TEST_F(HistoryTest, HalvesOfARaid5AreNotJoined) {
  member_count_ = 2;
  ExpectSplitToBeRefused();
}

TEST_F(HistoryTest, HalvesOfARaid6AreNotJoined) {
  create_.level = Level::kRaid6;
  ExpectSplitToBeRefused();
}

TEST_F(HistoryTest, DevicesOfTwoCopiesThatBothRanAreNotMixed) {
  Create();
  ASSERT_OK(Stop());
  std::vector<DevicePtr> copies = {CopyOf(journal_)};
  for (const Disk& member : members_) copies.push_back(CopyOf(member));
  RunOn(copies);
  RunOn(AllDevices());
  std::vector<DevicePtr> mixed = AllDevices();
  mixed[0] = copies[1];
  EXPECT_THAT(Assemble(mixed).ToString(), HasSubstr("ran separately"));
}

TEST_F(HistoryTest, AHalfThatGotANewMemberIsStillAHalf) {
  member_count_ = 2;
  journal_bytes_ = 0;
  Create();
  ASSERT_OK(Stop());
  ASSERT_OK(Assemble({members_[1]}));
  ASSERT_OK(loop_.Run(array_->Add(NewDisk(member_bytes_))));
  WaitForSync();
  ASSERT_OK(Stop());
  for (int run = 0; run < 4; ++run) RunOn({members_[0]});
  EXPECT_THAT(Assemble(AllDevices()).ToString(),
              HasSubstr("the array has split"));
}

TEST_F(HistoryTest, ForceLeavesTheJournalOutWithItsHalf) {
  member_count_ = 2;
  start_.settings.journal_mode = JournalMode::kWriteBack;
  Create();
  ASSERT_OK(Stop());
  for (int run = 0; run < 8; ++run) RunOn({members_[0], journal_});
  ASSERT_OK(Assemble({members_[0], journal_}));
  ASSERT_OK(Write(0, kMiB));
  Kill();
  start_.settings = {};
  ASSERT_OK(Assemble({members_[1]}, /*force=*/true));
  const Disk added = NewDisk(member_bytes_);
  ASSERT_OK(loop_.Run(array_->Add(added)));
  WaitForSync();
  ASSERT_OK(Write(0, kMiB));
  ASSERT_OK(Stop());
  ASSERT_OK(
      Assemble({added, members_[1], members_[0], journal_}, /*force=*/true));
  EXPECT_EQ(array_->Status().devices.size(), 2);
  EXPECT_OK(Verify());
}

TEST_F(HistoryTest, AnOldCopyThatIsReAddedIsRebuiltInFull) {
  journal_bytes_ = 0;
  create_.bitmap = true;
  Create();
  ASSERT_OK(Write(0, kMiB));
  const Disk copy = CopyOf(members_[1]);
  ASSERT_OK(Write(0, kMiB));
  Pass(absl::Minutes(1));
  ASSERT_OK(loop_.Run(array_->Fail(1)));
  ASSERT_OK(loop_.Run(array_->Remove(1)));
  ASSERT_OK(loop_.Run(array_->ReAdd(copy)));
  WaitForSync();
  EXPECT_OK(Verify());
}

TEST_F(HistoryTest, MembersThatTookTurnsToFailHaveNotSplit) {
  member_count_ = 2;
  journal_bytes_ = 0;
  Create();
  ASSERT_OK(loop_.Run(array_->Fail(0)));
  ASSERT_OK(loop_.Run(array_->Remove(0)));
  ASSERT_OK(loop_.Run(array_->ReAdd(members_[0])));
  WaitForSync();
  ASSERT_OK(loop_.Run(array_->Fail(1)));
  ASSERT_OK(Write(0));
  ASSERT_OK(Stop());
  ASSERT_OK(Assemble(AllDevices()));
  EXPECT_EQ(array_->Status().degraded, 1);
  EXPECT_OK(Verify());
}

TEST_F(HistoryTest, MembersThatDroppedTogetherComeBackTogether) {
  for (const uint64_t journal_bytes : {uint64_t{0}, 16 * kMiB}) {
    journal_bytes_ = journal_bytes;
    members_.clear();
    Create();
    ASSERT_OK(Write(0, kMiB));
    PullTwoAndWrite();
    ASSERT_OK(Assemble(AllDevices()));
    EXPECT_EQ(array_->Status().degraded, 0);
    WaitForSync();
    EXPECT_OK(Verify());
    EXPECT_EQ(Scrub(SyncAction::kCheck), 0);
    ASSERT_OK(Stop());
  }
}

TEST_F(HistoryTest, AMemberThatMissedAWriteStaysOut) {
  create_.level = Level::kRaid6;
  Create();
  ASSERT_OK(loop_.Run(array_->Fail(2)));
  ASSERT_OK(Write(0, kMiB));
  PullTwoAndWrite();
  ASSERT_OK(Assemble(AllDevices(), /*force=*/true));
  EXPECT_EQ(array_->Status().degraded, 1);
  EXPECT_OK(Verify());
}

TEST_F(HistoryTest, AMirrorThatWasAwayWhileTheLogWasServedIsStale) {
  start_.settings = {.journal_mode = JournalMode::kWriteBack,
                     .writeback = {.running = false}};
  Create();
  const Disk mirror = NewDisk(journal_bytes_);
  ASSERT_OK(loop_.Run(array_->AddJournal(mirror)));
  ASSERT_OK(Write(0));
  Kill();
  ASSERT_OK(Assemble(AllDevices()));
  Kill();
  std::vector<DevicePtr> devices = AllDevices();
  devices.push_back(mirror);
  ASSERT_OK(Assemble(devices));
  EXPECT_TRUE(array_->Status().journal.mirror_lost);
  EXPECT_OK(Verify());
}

TEST_F(HistoryTest, ALostMirrorIsRememberedUntilAnotherIsAdded) {
  Create();
  ASSERT_OK(loop_.Run(array_->AddJournal(NewDisk(journal_bytes_))));
  ASSERT_OK(loop_.Run(array_->Fail(5)));
  for (int run = 0; run < 2; ++run) {
    ASSERT_OK(Write(0));
    ASSERT_OK(Stop());
    ASSERT_OK(Assemble(AllDevices()));
    EXPECT_TRUE(array_->Status().journal.mirror_lost);
  }
  const Disk mirror = NewDisk(journal_bytes_);
  ASSERT_OK(loop_.Run(array_->AddJournal(mirror)));
  ASSERT_OK(Stop());
  std::vector<DevicePtr> devices = AllDevices();
  devices.push_back(mirror);
  ASSERT_OK(Assemble(devices));
  EXPECT_FALSE(array_->Status().journal.mirror_lost);
}

}  // namespace
}  // namespace nbdraid::raid
