// Pages of the log that go bad after they were durable.

#include <span>
#include <vector>

#include "gmock/gmock.h"
#include "tests/engine/array_fixture.h"

namespace nbdraid::raid {
namespace {

using io::kMiB;
using io::kPageSize;
using ::testing::HasSubstr;

constexpr uint64_t kWrites = 100;
constexpr uint64_t kStride = 48 * kPageSize;  // A row for each write.
constexpr uint64_t kVictim = 10;

class DamagedLogTest : public ArrayFixture {
 protected:
  DamagedLogTest() {
    start_.settings = {.journal_mode = JournalMode::kWriteBack,
                       .stripe_cache_rows = kMinStripeCacheRows,
                       .dirty_limit = 1000 * kPageSize};
    member_bytes_ = 16 * kMiB;
  }

  // After an empty record, each write gets a meta page and a data page.
  static uint64_t MetaOf(uint64_t write) { return 1 + 2 * write; }
  static uint64_t DataOf(uint64_t write) { return MetaOf(write) + 1; }

  void Fill() {
    ASSERT_OK(
        Play({.offsets = Sequential(kWrites, kStride), .flush_each = true}));
  }

  static void Rot(const Disk& journal, uint64_t page) {
    journal->Poke(kMiB + page * kPageSize + 99,
                  std::as_bytes(std::span("rot")));
  }

  void ExpectAllButTheVictim() {
    for (uint64_t write = 0; write < kWrites; ++write) {
      if (write != kVictim) EXPECT_OK(Read(write * kStride));
    }
  }

  // Leaves the log on two journals, and gives the devices of the array.
  std::vector<DevicePtr> KillWithMirror(const Disk& mirror) {
    Create();
    EXPECT_OK(loop_.Run(array_->AddJournal(mirror)));
    Fill();
    Kill();
    std::vector<DevicePtr> devices = AllDevices();
    devices.push_back(mirror);
    return devices;
  }
};

TEST_F(DamagedLogTest, ABadDataPageCostsItsBlockAndNoLaterWrite) {
  Create();
  Fill();
  Kill();
  Rot(journal_, DataOf(kVictim));
  ASSERT_OK(Assemble(AllDevices()));
  EXPECT_THAT(notices_, HasSubstr("damaged in 1 of its pages"));
  EXPECT_TRUE(absl::IsDataLoss(Read(kVictim * kStride)));
  ExpectAllButTheVictim();
  ASSERT_OK(Write(kVictim * kStride));
}

TEST_F(DamagedLogTest, ABadPageThatWasWrittenAgainCostsNothing) {
  Create();
  Fill();
  ASSERT_OK(Write(kVictim * kStride));
  Kill();
  Rot(journal_, DataOf(kVictim));
  ASSERT_OK(Assemble(AllDevices()));
  EXPECT_OK(Verify());
}

TEST_F(DamagedLogTest, InWriteThroughABadPageCostsNothing) {
  start_.settings = {};
  Create();
  Fill();
  Kill();
  Rot(journal_, 2);
  ASSERT_OK(Assemble(AllDevices()));
  EXPECT_THAT(notices_, HasSubstr("damaged in 1 of its pages"));
  EXPECT_OK(Verify());
  EXPECT_OK(loop_.Run(array_->Drain()));
  EXPECT_OK(Verify());
}

TEST_F(DamagedLogTest, ABadMetaPageNeedsForceAndCostsOnlyItsRecord) {
  Create();
  Fill();
  Kill();
  Rot(journal_, MetaOf(kVictim));
  const absl::Status refusal = Assemble(AllDevices());
  EXPECT_THAT(refusal.ToString(), HasSubstr("1 of its records are lost"));
  EXPECT_THAT(refusal.ToString(), HasSubstr("--force"));
  ASSERT_OK(Assemble(AllDevices(), /*force=*/true));
  EXPECT_TRUE(array_->Status().sync.action == SyncAction::kResync);
  ExpectAllButTheVictim();
  ASSERT_OK(Stop());
  ASSERT_OK(Assemble(AllDevices()));
  ExpectAllButTheVictim();
}

TEST_F(DamagedLogTest, ALogThatEndsWithALostRecordGoesOnAfterIt) {
  Create();
  Fill();
  Kill();
  Rot(journal_, MetaOf(kWrites - 2));
  Rot(journal_, DataOf(kWrites - 1));
  ASSERT_OK(Assemble(AllDevices(), /*force=*/true));
  ASSERT_OK(Play({.offsets = Sequential(3, kStride), .flush_each = true}));
  Kill();
  ASSERT_OK(Assemble(AllDevices(), /*force=*/true));
  for (uint64_t write = 0; write < kWrites - 2; ++write)
    EXPECT_OK(Read(write * kStride));
}

TEST_F(DamagedLogTest, AReadThatFindsABadPageGetsTheRestOutOfTheLog) {
  Create();
  Fill();
  Rot(journal_, DataOf(kVictim));
  EXPECT_TRUE(absl::IsDataLoss(Read(kVictim * kStride)));
  Pass(absl::Seconds(1));
  EXPECT_TRUE(array_->Status().journal.failed);
  EXPECT_EQ(array_->Status().journal.lost.size(), 1);
  EXPECT_EQ(DirtyPages(), 0);
  ExpectAllButTheVictim();
  ASSERT_OK(Write(kVictim * kStride));
}

TEST_F(DamagedLogTest, AnUnreadableEndNeedsForceAndCostsOnlyItsRecord) {
  for (const uint64_t page :
       {MetaOf(kWrites - 1), DataOf(kWrites - 1), MetaOf(kWrites)}) {
    members_.clear();
    Create();
    Fill();
    Kill();
    journal_->Spoil(kMiB + page * kPageSize);
    EXPECT_THAT(Assemble(AllDevices()).ToString(), HasSubstr("--force"));
    ASSERT_OK(Assemble(AllDevices(), /*force=*/true));
    Kill();
    ASSERT_OK(Assemble(AllDevices()));
    ASSERT_OK(Write((kWrites - 1) * kStride));
    EXPECT_OK(Verify());
    ASSERT_OK(Stop());
  }
}

TEST_F(DamagedLogTest, AfterACleanStopAnUnreadableEndNeedsNoForce) {
  Create();
  Fill();
  ASSERT_OK(Stop());
  const JournalReport log = loop_.Run(ExamineJournal(loop_, journal_)).value();
  journal_->Spoil(kMiB + log.tail_sector * io::kSectorSize + log.used_bytes);
  ASSERT_OK(Assemble(AllDevices()));
  EXPECT_FALSE(array_->Status().sync.resync_pending);
  EXPECT_OK(Verify());
}

TEST_F(DamagedLogTest, RecordsBeyondAnUnreadableOneAreKeptThoughNoneVouches) {
  Create();
  ASSERT_OK(Play({.offsets = Sequential(kWrites, kStride)}));
  ASSERT_OK(loop_.Run(array_->Flush()));
  Kill();
  journal_->Spoil(kMiB + MetaOf(kVictim) * kPageSize);
  journal_->Spoil(kMiB + DataOf(2 * kVictim) * kPageSize);
  ASSERT_OK(Assemble(AllDevices(), /*force=*/true));
  EXPECT_FALSE(Read(2 * kVictim * kStride).ok());
  ASSERT_OK(Write(2 * kVictim * kStride));
  ExpectAllButTheVictim();
}

TEST_F(DamagedLogTest, ABadFirstRecordCostsNoOther) {
  Create();
  // The tail is where the log began, and then where it began afresh.
  for (int run = 0; run < 2; ++run) {
    Fill();
    Kill();
    Rot(journal_, loop_.Run(ExamineJournal(loop_, journal_))->tail_sector /
                      kSectorsPerPage);
    EXPECT_THAT(Assemble(AllDevices()).ToString(), HasSubstr("--force"));
    ASSERT_OK(Assemble(AllDevices(), /*force=*/true));
    Kill();
    ASSERT_OK(Assemble(AllDevices()));
    EXPECT_OK(Verify());
    ASSERT_OK(Stop());
    ASSERT_OK(Assemble(AllDevices()));
  }
}

TEST_F(DamagedLogTest,
       NeitherAnEarlierLapNorAnEarlierLogFollowsABadFirstRecord) {
  journal_bytes_ = 16 * kMiB;
  start_.settings = {};
  Create();
  for (const uint64_t mebibytes : {2, 20}) {
    for (uint64_t i = 0; i < mebibytes; ++i) ASSERT_OK(Write(i * kMiB, kMiB));
    if (mebibytes == 2) {
      ASSERT_OK(loop_.Run(array_->Remove(4)));
      ASSERT_OK(loop_.Run(array_->AddJournal(journal_)));
    }
    ASSERT_OK(loop_.Run(array_->Drain()));
    Kill();
    Rot(journal_, loop_.Run(ExamineJournal(loop_, journal_))->tail_sector /
                      kSectorsPerPage);
    ASSERT_OK(Assemble(AllDevices(), /*force=*/true));
    EXPECT_EQ(array_->Status().journal.replay_bytes + DirtyPages(), 0);
    EXPECT_EQ(array_->Status().journal.used_bytes, kPageSize);
    EXPECT_OK(Verify());
  }
}

TEST_F(DamagedLogTest, AMirrorMendsABadMetaPage) {
  const Disk mirror = NewDisk(journal_bytes_);
  const std::vector<DevicePtr> devices = KillWithMirror(mirror);
  // Adding the mirror logged one more empty record.
  Rot(journal_, MetaOf(kVictim) + 1);
  ASSERT_EQ(loop_.Run(ExamineJournal(loop_, journal_))->lost_records, 1);
  ASSERT_OK(Assemble(devices));
  EXPECT_THAT(notices_, HasSubstr("its mirror is used"));
  EXPECT_EQ(loop_.Run(ExamineJournal(loop_, journal_))->lost_records, 0);
  EXPECT_OK(Verify());
}

TEST_F(DamagedLogTest, MirrorsThatAreBadInDifferentPagesLoseNothing) {
  const Disk mirror = NewDisk(journal_bytes_);
  const std::vector<DevicePtr> devices = KillWithMirror(mirror);
  Rot(mirror, DataOf(kVictim) + 1);
  Rot(journal_, DataOf(2 * kVictim) + 1);
  ASSERT_OK(Assemble(devices));
  EXPECT_THAT(notices_, HasSubstr("damaged in 1 of its pages"));
  EXPECT_OK(Verify());
}

TEST_F(DamagedLogTest, AnUnreadablePageDoesNotKeepMirrorsFromBeingLevelled) {
  const Disk mirror = NewDisk(journal_bytes_);
  const std::vector<DevicePtr> devices = KillWithMirror(mirror);
  Rot(mirror, 1);
  journal_->Spoil(kMiB + (DataOf(kVictim) + 1) * kPageSize);
  ASSERT_OK(Assemble(devices));
  EXPECT_OK(Verify());
}

TEST_F(DamagedLogTest, AMirrorThatSeemsToEndEarlyIsNotTakenForTheSoundOne) {
  const Disk mirror = NewDisk(journal_bytes_);
  const std::vector<DevicePtr> devices = KillWithMirror(mirror);
  Rot(journal_, DataOf(kVictim) + 1);
  for (uint64_t write = 2 * kVictim; write < kWrites; ++write)
    Rot(mirror, MetaOf(write) + 1);
  ASSERT_OK(Assemble(devices));
  EXPECT_OK(Verify());
}

}  // namespace
}  // namespace nbdraid::raid
