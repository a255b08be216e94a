// How fast and how much a rebuild or resync does, on the simulated clock.

#include <span>

#include "tests/engine/array_fixture.h"

namespace nbdraid::raid {
namespace {

using io::kMiB;
using io::kPageSize;

class SyncTest : public ArrayFixture {
 protected:
  SyncTest() {
    member_bytes_ = 17 * kMiB;
    member_latency_ = absl::Milliseconds(20);
  }

  void CreateFull() {
    Create();
    ASSERT_OK(
        Play({.offsets = Sequential(48, kMiB), .size = kMiB, .depth = 8}));
  }

  void RebuildFirstMember() {
    ASSERT_OK(loop_.Run(array_->Fail(0)));
    members_[0] = NewDisk(member_bytes_, member_latency_);
    ASSERT_OK(loop_.Run(array_->Add(members_[0])));
  }

  uint64_t KiBDone() const { return array_->Status().sync.done_sectors / 2; }

  void ReadFor(absl::Duration time) {
    for (const absl::Time end = loop_.Now() + time; loop_.Now() < end;)
      ASSERT_OK(Read(64 * io::kKiB));
  }
};

TEST_F(SyncTest, KeepsToTheMaximumAndResumesAfterACrash) {
  start_.settings.sync.speed_max = 1000;
  CreateFull();
  RebuildFirstMember();
  Pass(absl::Seconds(5));
  EXPECT_NEAR(KiBDone(), 5000, 300);
  Kill();
  ASSERT_OK(Assemble(AllDevices()));
  EXPECT_NEAR(KiBDone(), 4000, 300);
  WaitForSync();
  ASSERT_OK(loop_.Run(array_->Fail(1)));
  EXPECT_OK(Verify());
}

TEST_F(SyncTest, YieldsToClientsDownToTheMinimum) {
  start_.settings.sync.speed_min = 1;
  CreateFull();
  RebuildFirstMember();
  ReadFor(absl::Seconds(1));
  uint64_t before = KiBDone();
  ReadFor(absl::Seconds(2));
  EXPECT_NEAR(KiBDone() - before, 1280, 300);
  ASSERT_OK(Set([](Settings& settings) { settings.sync.speed_min = 3000; }));
  before = KiBDone();
  ReadFor(absl::Seconds(2));
  EXPECT_NEAR(KiBDone() - before, 6000, 600);
}

TEST_F(SyncTest, ABitmapShortensTheResyncAndTheReAdd) {
  journal_bytes_ = 0;
  create_.bitmap = true;
  CreateFull();
  Pass(absl::Seconds(2));
  ASSERT_OK(Write(0));
  Kill();
  const uint64_t read = MemberTraffic().bytes_read;
  ASSERT_OK(Assemble(AllDevices()));
  EXPECT_EQ(array_->Status().sync.action, SyncAction::kResync);
  WaitForSync();
  EXPECT_LT(MemberTraffic().bytes_read - read, 5 * kMiB);

  Pass(absl::Seconds(20));
  ASSERT_OK(loop_.Run(array_->Fail(0)));
  ASSERT_OK(loop_.Run(array_->Remove(0)));
  ASSERT_OK(Write(30 * kMiB, kMiB));
  members_[0]->traffic() = {};
  ASSERT_OK(loop_.Run(array_->ReAdd(members_[0])));
  WaitForSync();
  EXPECT_LT(members_[0]->traffic().bytes_written, 2 * kMiB);
  ASSERT_OK(loop_.Run(array_->Fail(1)));
  EXPECT_OK(Verify());
}

TEST_F(SyncTest, AnArrayThatIsOnlyReadWhileDegradedIsWholeAgain) {
  CreateFull();
  ASSERT_OK(Stop());
  ASSERT_OK(Assemble({members_[1], members_[2], members_[3], journal_}));
  EXPECT_OK(Verify());
  ASSERT_OK(Stop());
  ASSERT_OK(Assemble(AllDevices()));
  EXPECT_EQ(array_->Status().degraded, 0);
}

TEST_F(SyncTest, ADeviceWhoseAddWasCutOffGivesWayToItsSuccessor) {
  start_.frozen = true;
  Create();
  const Disk spare = NewDisk(member_bytes_);
  ASSERT_OK(loop_.Run(array_->Add(spare)));
  ASSERT_OK(Stop());
  Superblock earlier = loop_.Run(ReadSuperblock(*spare)).value();
  ++earlier.device_uuid[0];
  const Disk rival = NewDisk(member_bytes_);
  ASSERT_OK(loop_.Run(WriteSuperblock(*rival, earlier)));
  std::vector<DevicePtr> devices = AllDevices();
  devices.insert(devices.end(), {rival, spare});
  ASSERT_OK(Assemble(devices));
  EXPECT_EQ(array_->Status().devices.size(), devices.size() - 1);
}

TEST_F(SyncTest, AfterACrashUnsyncedParityIsNeverTrusted) {
  journal_bytes_ = 0;
  start_.frozen = true;
  CreateFull();
  Kill();
  ASSERT_OK(Assemble(AllDevices()));
  ASSERT_OK(loop_.Run(array_->Fail(0)));
  EXPECT_TRUE(absl::IsDataLoss(Read(0)));
  EXPECT_OK(Read(16 * kPageSize));
  ASSERT_OK(Stop());
  EXPECT_FALSE(Assemble(AllDevices()).ok());
  ASSERT_OK(Assemble(AllDevices(), /*force=*/true));
  EXPECT_OK(Verify());
}

TEST_F(SyncTest, AMemberThatDiesInAResyncLeavesParityForForce) {
  journal_bytes_ = 0;
  CreateFull();
  Kill();
  ASSERT_OK(Assemble(AllDevices()));
  members_[0]->FailReads(absl::UnavailableError("gone"));
  WaitForSync();
  ASSERT_OK(Stop());
  ASSERT_OK(Assemble({members_[1], members_[2], members_[3]}, /*force=*/true));
  EXPECT_OK(Verify());
}

// The log holds parity that no longer matches the other data of its rows.
class OutdatedParityTest : public SyncTest {
 protected:
  static constexpr uint64_t kChunkBytes = 16 * kPageSize;
  static constexpr uint64_t kStripes = 250;

  OutdatedParityTest() {
    create_.data_offset_bytes = kMiB;
    start_.settings.writeback.jobs = 1;
  }

  void LogAndOutdate() {
    Create();
    WaitForSync();
    ASSERT_OK(
        Play({.offsets = Sequential(kStripes, 3 * kChunkBytes), .depth = 32}));
    // In every fourth stripe, member 1 has the second chunk of data.
    for (uint64_t stripe = 0; stripe < kStripes; stripe += 4)
      members_[1]->Poke(kMiB + stripe * kChunkBytes,
                        std::as_bytes(std::span("new")));
  }

  uint64_t MismatchesAfterACrash() {
    Kill();
    EXPECT_OK(Assemble(AllDevices()));
    EXPECT_FALSE(array_->Status().sync.resync_pending);
    return Scrub(SyncAction::kCheck);
  }
};

TEST_F(OutdatedParityTest, NoReplayUndoesARepair) {
  LogAndOutdate();
  EXPECT_EQ(Scrub(SyncAction::kRepair), 63 * kSectorsPerPage);
  EXPECT_EQ(MismatchesAfterACrash(), 0);
}

TEST_F(OutdatedParityTest, NoReplayUndoesAResync) {
  LogAndOutdate();
  Kill();
  // As after writes without a journal that failed, and has come back.
  for (const DevicePtr& device : AllDevices()) {
    Superblock superblock = loop_.Run(ReadSuperblock(*device)).value();
    superblock.resync_offset = 0;
    ASSERT_OK(loop_.Run(WriteSuperblock(*device, superblock)));
  }
  ASSERT_OK(Assemble(AllDevices()));
  ASSERT_TRUE(array_->Status().sync.resync_pending);
  WaitForSync();
  EXPECT_EQ(MismatchesAfterACrash(), 0);
}

}  // namespace
}  // namespace nbdraid::raid
