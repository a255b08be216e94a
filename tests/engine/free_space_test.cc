// Free space: streams into it, trims, and rebuilds that leave it for last.

#include <algorithm>
#include <tuple>
#include <utility>
#include <vector>

#include "tests/engine/array_fixture.h"

namespace nbdraid::raid {
namespace {

using io::kKiB;
using io::kMiB;
using io::kPageSize;

constexpr uint64_t kStripe = 192 * kKiB;
constexpr uint64_t kDataOffset = kMiB;

class FreeSpaceTest : public ArrayFixture {
 protected:
  FreeSpaceTest() {
    create_.assume_clean = false;
    member_bytes_ = 65 * kMiB;
    journal_bytes_ = 64 * kMiB;
  }

  uint64_t Used() const { return array_->Status().used_bytes; }
  uint64_t Size() const { return array_->info().size; }
  uint64_t Logged() const { return journal_->traffic().bytes_written; }

  absl::Status Trim(uint64_t offset, uint64_t length) {
    return loop_.Run(array_->Trim(offset, length, io::Durability::kDurable));
  }

  void Scribble(int slot, uint64_t offset) {
    const io::Buffer page(kPageSize);
    std::ranges::fill(page.bytes(), std::byte{0x5a});
    members_[slot]->Poke(offset, page.bytes());
  }

  std::vector<DevicePtr> Without(int slot) const {
    std::vector<DevicePtr> devices = AllDevices();
    devices.erase(devices.begin() + slot);
    return devices;
  }

  // The member of slot 1 is then on a disk full of junk, which has only got the
  // last tenth. Nothing else is in use.
  void RebuildWhatIsInUse() {
    Create();
    ASSERT_OK(Write(900 * kStripe, 100 * kStripe));
    ASSERT_OK(Set([](Settings& s) { s.sync.speed_max = 10'000; }));
    ASSERT_OK(loop_.Run(array_->Fail(1)));
    EXPECT_EQ(array_->Status().unprotected_bytes, 100 * kStripe);
    former_ = std::exchange(members_[1], NewDisk(member_bytes_));
    for (uint64_t at = kDataOffset; at < member_bytes_; at += 64 * kKiB)
      Scribble(1, at);
    ASSERT_OK(loop_.Run(array_->Add(members_[1])));
    while (array_->Status().unprotected_bytes > 0) Pass(absl::Milliseconds(10));
    const SyncStatus sync = array_->Status().sync;
    EXPECT_LT(sync.done_sectors, sync.total_sectors / 6);
  }

  void ExpectAllIsThere() {
    for (uint64_t at = 0; at < Size(); at += 8 * kStripe)
      ASSERT_OK(Read(at, 8 * kStripe));
  }

  Disk former_;
};

// The mode, the chunk, and the size and depth of the requests.
using Stream = std::tuple<JournalMode, uint64_t, uint64_t, int>;

class StreamTest : public FreeSpaceTest,
                   public testing::WithParamInterface<Stream> {};

TEST_P(StreamTest, PassesTheLogByAndOutlivesAKillAndAMember) {
  const auto [mode, chunk, size, depth] = GetParam();
  start_.settings.journal_mode = mode;
  create_.chunk_bytes = chunk;
  time_per_mib_ = absl::Microseconds(300);
  Create();
  ASSERT_OK(Play({.offsets = Sequential(150 * kMiB / size, size),
                  .size = size,
                  .depth = depth}));
  EXPECT_LT(Logged(), 15 * kMiB);
  EXPECT_EQ(Used(), 150 * kMiB);
  Kill();
  ASSERT_OK(Assemble(Without(2)));
  EXPECT_OK(Verify());
  EXPECT_EQ(Used(), 150 * kMiB);
}

INSTANTIATE_TEST_SUITE_P(
    Shapes, StreamTest,
    testing::Values(Stream{JournalMode::kWriteThrough, 64 * kKiB, kMiB, 8},
                    Stream{JournalMode::kWriteBack, 64 * kKiB, kMiB, 8},
                    Stream{JournalMode::kWriteThrough, 512 * kKiB, kMiB, 2},
                    Stream{JournalMode::kWriteThrough, 512 * kKiB, 128 * kKiB,
                           16},
                    Stream{JournalMode::kWriteBack, 512 * kKiB, 128 * kKiB, 16},
                    Stream{JournalMode::kWriteBack, 64 * kKiB, 16 * kKiB, 32}));

TEST_F(FreeSpaceTest, AllIsInUseWhereTheUserVouchesForTheMembers) {
  create_.assume_clean = true;
  Create();
  EXPECT_EQ(Used(), Size());
  ASSERT_OK(Write(0, 10 * kStripe));
  EXPECT_GT(Logged(), 10 * kStripe);
}

TEST_F(FreeSpaceTest, AllIsInUseOverAnOldArray) {
  Create();
  ASSERT_OK(Stop());
  member_count_ = 0;
  Create();
  EXPECT_EQ(Used(), Size());
}

TEST_F(FreeSpaceTest, OverwritesAreLoggedUnlessTheUserSaysAlways) {
  Create();
  ASSERT_OK(Write(0, 20 * kStripe));
  EXPECT_LT(Logged(), kStripe);
  ASSERT_OK(Write(0, 20 * kStripe));
  EXPECT_GT(Logged(), 20 * kStripe);
  ASSERT_OK(Set([](Settings& s) { s.stream_bypass = StreamBypass::kAlways; }));
  journal_->traffic() = {};
  ASSERT_OK(Write(0, 20 * kStripe));
  EXPECT_LT(Logged(), kStripe);
  Kill();
  ASSERT_OK(Assemble(Without(0)));
  EXPECT_OK(Verify());
}

TEST_F(FreeSpaceTest, ATornOverwriteOnALostMemberGivesAnError) {
  create_.assume_clean = true;
  start_.settings.stream_bypass = StreamBypass::kAlways;
  Create();
  ASSERT_OK(Write(0, 20 * kStripe));
  Kill();
  Scribble(3, kDataOffset);  // The first row's parity.
  ASSERT_OK(Assemble(Without(0)));
  EXPECT_TRUE(absl::IsDataLoss(Read(0)));
  EXPECT_OK(Read(kPageSize, 20 * kStripe - kPageSize));
}

TEST_F(FreeSpaceTest, RecoveryMendsTornParityAndKeepsTheData) {
  Create();
  ASSERT_OK(Write(0, 20 * kStripe));
  Kill();
  Scribble(3, kDataOffset);
  ASSERT_OK(Assemble(AllDevices()));
  EXPECT_FALSE(array_->Status().sync.resync_pending);
  EXPECT_OK(Verify());
  EXPECT_EQ(Scrub(SyncAction::kCheck), 0);
}

TEST_F(FreeSpaceTest, AStreamThatCannotBeVerifiedYetIsNotGivenUp) {
  Create();
  ASSERT_OK(Write(0, 20 * kStripe));
  Kill();
  members_[1]->Spoil(kDataOffset);
  EXPECT_TRUE(absl::IsDataLoss(Assemble(Without(0))));
  members_[1]->Heal();
  ASSERT_OK(Assemble(Without(0)));
  EXPECT_OK(Verify());
}

TEST_F(FreeSpaceTest, ATrimCountsHoweverMuchIsDirtyAndOutlivesAKill) {
  start_.settings = {.journal_mode = JournalMode::kWriteBack,
                     .stripe_cache_rows = kMinStripeCacheRows,
                     .dirty_limit = 32 * kMiB,
                     .writeback = {.running = false},
                     .stream_bypass = StreamBypass::kOff};
  Create();
  ASSERT_OK(Write(0, 100 * kStripe));
  ASSERT_OK(Trim(kPageSize, 60 * kStripe));
  EXPECT_EQ(DirtyPages(), 100 * kStripe / kPageSize);
  EXPECT_EQ(Used(), 41 * kStripe);
  Kill();
  start_.settings.stream_bypass = StreamBypass::kFree;
  ASSERT_OK(Assemble(AllDevices()));
  EXPECT_EQ(Used(), 41 * kStripe);

  // A replay would put the older writes over any that passed the log by.
  ASSERT_OK(Write(kStripe, 30 * kStripe));
  Kill();
  ASSERT_OK(Assemble(AllDevices()));
  EXPECT_OK(Verify());
}

TEST_F(FreeSpaceTest, WithNoJournalItIsKnownOnlyWhileTheArrayIsClean) {
  journal_bytes_ = 0;
  Create();
  ASSERT_OK(Write(0, kStripe));
  Pass(absl::Seconds(10));
  Kill();
  ASSERT_OK(Assemble(AllDevices()));
  EXPECT_EQ(Used(), kStripe);
  ASSERT_OK(Write(kStripe, kStripe));
  Kill();
  ASSERT_OK(Assemble(AllDevices()));
  EXPECT_EQ(Used(), Size());
}

TEST_F(FreeSpaceTest, DamagedMapsMeanThatAllIsInUse) {
  Create();
  ASSERT_OK(Stop());
  for (int slot = 0; slot < 4; ++slot) Scribble(slot, 260 * kKiB);
  ASSERT_OK(Assemble(AllDevices()));
  EXPECT_EQ(Used(), 0);
  ASSERT_OK(Stop());
  for (int slot = 0; slot < 4; ++slot) {
    for (const uint64_t at : {260 * kKiB, 516 * kKiB}) Scribble(slot, at);
  }
  ASSERT_OK(Assemble(AllDevices()));
  EXPECT_EQ(Used(), Size());
}

TEST_F(FreeSpaceTest, WithNoRoomForMapsAllIsLogged) {
  create_.metadata = Metadata::k10;
  Create();
  ASSERT_OK(Write(0, 20 * kStripe));
  EXPECT_GT(Logged(), 20 * kStripe);
  EXPECT_EQ(Used(), 20 * kStripe);
}

TEST_F(FreeSpaceTest, AnotherMemberCanFailOnceWhatIsInUseIsRebuilt) {
  RebuildWhatIsInUse();
  ASSERT_OK(loop_.Run(array_->Fail(2)));
  EXPECT_GT(array_->Status().blank_bytes, 0);
  ASSERT_OK(Write(500 * kStripe + kPageSize));
  Kill();
  ASSERT_OK(Assemble(Without(2)));
  ExpectAllIsThere();
  Pass(absl::Seconds(10));
  EXPECT_EQ(array_->Status().blank_bytes, 0);
  ExpectAllIsThere();
}

TEST_F(FreeSpaceTest, OrBeMissingAtTheNextStart) {
  RebuildWhatIsInUse();
  Kill();
  ASSERT_OK(Assemble(Without(2)));
  ExpectAllIsThere();
}

TEST_F(FreeSpaceTest, AndForceThenPrefersItToAStaleMember) {
  RebuildWhatIsInUse();
  ASSERT_OK(Write(900 * kStripe, 10 * kStripe));
  Kill();
  std::vector<DevicePtr> devices = Without(2);
  devices.push_back(former_);
  ASSERT_OK(Assemble(devices, /*force=*/true));
  ExpectAllIsThere();
}

TEST_F(FreeSpaceTest, ARowThatWasForgottenAsFreeIsNotFreeAfterAKill) {
  journal_bytes_ = 0;
  create_.chunk_bytes = kPageSize;
  create_.assume_clean = true;
  Create();
  constexpr uint64_t kRow = 3 * kPageSize;
  constexpr uint64_t kRanges = 4096;
  ASSERT_OK(Trim(0, kRow));
  for (uint64_t i = 1; i < kRanges; ++i)
    ASSERT_OK(Trim(3 * i * kRow, 2 * kRow));
  Pass(absl::Seconds(10));
  ASSERT_OK(Trim(3 * kRanges * kRow, 2 * kRow));
  ASSERT_OK(Write(0, kRow));
  Pass(absl::Seconds(2));
  Kill();
  ASSERT_OK(Assemble(AllDevices()));
  EXPECT_GT(Used(), Size() - (2 * kRanges - 1) * kRow);
}

TEST_F(FreeSpaceTest, TornRowsAreMendedWhenAReadOnlyArrayBecomesWritable) {
  Create();
  ASSERT_OK(Write(0, 20 * kStripe));
  Kill();
  Scribble(3, kDataOffset);
  start_.read_only = true;
  ASSERT_OK(Assemble(AllDevices()));
  EXPECT_OK(Verify());
  ASSERT_OK(loop_.Run(array_->SetReadOnly(false)));
  EXPECT_EQ(Scrub(SyncAction::kCheck), 0);
}

TEST_F(FreeSpaceTest, ButNotWhileALaterWriteIsUnprotected) {
  RebuildWhatIsInUse();
  ASSERT_OK(Write(800 * kStripe));
  EXPECT_GT(array_->Status().unprotected_bytes, 0);
  Kill();
  EXPECT_TRUE(absl::IsFailedPrecondition(Assemble(Without(2))));
  ASSERT_OK(Assemble(AllDevices()));
  WaitForSync();
  ExpectAllIsThere();
  EXPECT_EQ(Scrub(SyncAction::kCheck), 0);
}

TEST_F(FreeSpaceTest, TheFirstSyncDoesWhatIsInUseFirst) {
  start_.settings.sync.speed_max = 10'000;
  for (int slot = 0; slot < 4; ++slot)
    members_.push_back(NewDisk(member_bytes_));
  for (uint64_t at = kDataOffset; at < member_bytes_; at += 64 * kKiB)
    Scribble(1, at);
  member_count_ = 0;
  Create();
  ASSERT_OK(Write(900 * kStripe, 100 * kStripe));
  EXPECT_GT(array_->Status().unprotected_bytes, 0);
  while (array_->Status().unprotected_bytes > 0) Pass(absl::Milliseconds(10));
  const SyncStatus sync = array_->Status().sync;
  EXPECT_LT(sync.done_sectors, sync.total_sectors / 2);
  WaitForSync();
  EXPECT_EQ(Scrub(SyncAction::kCheck), 0);
}

}  // namespace
}  // namespace nbdraid::raid
