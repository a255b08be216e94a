// Read errors that pass, and those that last.

#include <algorithm>
#include <cstdint>
#include <optional>
#include <vector>

#include "gmock/gmock.h"
#include "gtest/gtest.h"
#include "tests/engine/array_fixture.h"

namespace nbdraid::raid {
namespace {

using io::kMiB;
using io::kPageSize;
using ::testing::HasSubstr;
using ::testing::IsEmpty;

constexpr uint64_t kRows = 768;
constexpr uint64_t kChunk = 16 * kPageSize;

// In the first stripe of the RAID 5, member n has chunk n, and member 3 parity.
class ReadErrorsTest : public ArrayFixture {
 protected:
  ReadErrorsTest() {
    member_bytes_ = kMiB + kRows * kPageSize;
    journal_bytes_ = 16 * kMiB;
    start_.settings.stripe_cache_rows = kMinStripeCacheRows;
  }

  void CreateFull() {
    Create();
    ASSERT_OK(Play({.offsets = Sequential(array_->info().size / kMiB, kMiB),
                    .size = kMiB}));
    ASSERT_OK(Stop());
    ASSERT_OK(Assemble(AllDevices()));
  }

  void Spoil(int slot, uint64_t row, uint64_t rows = 1) {
    members_[slot]->Spoil(kMiB + row * kPageSize, rows);
  }
  void Silence(int slot) {
    members_[slot]->Spoil(0, member_bytes_ / kPageSize);
  }

  void WriteBack() {
    ASSERT_OK(Set([](Settings& settings) {
      settings.journal_mode = JournalMode::kWriteBack;
    }));
  }

  void Rebuild(int slot) {
    ASSERT_OK(loop_.Run(array_->Fail(slot)));
    members_[slot] = NewDisk(member_bytes_);
    ASSERT_OK(loop_.Run(array_->Add(members_[slot])));
  }

  io::Task<absl::Status> DrainAndHeal(int slot, absl::Duration after) {
    io::TaskGroup drain(loop_);
    drain.Spawn(array_->Drain());
    co_await loop_.Sleep(after);
    members_[slot]->Heal();
    co_return co_await drain.Join();
  }

  void ExpectWhole() {
    const ArrayStatus status = array_->Status();
    EXPECT_EQ(status.degraded, 0);
    EXPECT_EQ(status.bad_rows, 0);
    EXPECT_THAT(status.unreadable, IsEmpty());
    EXPECT_EQ(Scrub(SyncAction::kCheck), 0);
    EXPECT_OK(Verify());
  }
};

TEST_F(ReadErrorsTest, ADrainWaitsForAnErrorToPass) {
  CreateFull();
  ASSERT_OK(loop_.Run(array_->Fail(2)));
  WriteBack();
  ASSERT_OK(Write(2 * kChunk));
  Spoil(1, 0);
  EXPECT_OK(loop_.Run(DrainAndHeal(1, absl::Seconds(14))));
  EXPECT_EQ(DirtyPages(), 0);
  EXPECT_OK(Verify());
}

TEST_F(ReadErrorsTest, NothingIsGivenUpForADeviceThatReadsNothing) {
  CreateFull();
  ASSERT_OK(loop_.Run(array_->Fail(2)));
  WriteBack();
  ASSERT_OK(Write(2 * kChunk));
  Silence(1);
  for (int i = 0; i < 3; ++i)
    EXPECT_TRUE(absl::IsAborted(loop_.Run(array_->Drain())));
  members_[1]->Heal();
  EXPECT_OK(loop_.Run(array_->Drain()));
  EXPECT_OK(Verify());
}

TEST_F(ReadErrorsTest, NeitherTheBackgroundNorAStopGivesARowUp) {
  CreateFull();
  ASSERT_OK(loop_.Run(array_->Fail(2)));
  WriteBack();
  ASSERT_OK(Write(2 * kChunk));
  Spoil(1, 0);
  Pass(absl::Minutes(5));
  EXPECT_EQ(DirtyPages(), 1);
  EXPECT_FALSE(Stop().ok());
  members_[1]->Heal();
  ASSERT_OK(Assemble(AllDevices()));
  EXPECT_OK(loop_.Run(array_->Drain()));
  EXPECT_OK(Verify());
}

TEST_F(ReadErrorsTest, ARowThatWentWithoutParityIsMendedAndSurvivesAReplay) {
  CreateFull();
  ASSERT_OK(Write(2 * kChunk));
  ASSERT_OK(Play({.offsets = Sequential(40, 3 * kChunk), .size = kChunk}));
  WriteBack();
  ASSERT_OK(Write(0));
  Spoil(0, 0);
  Spoil(1, 0);
  ASSERT_OK(loop_.Run(array_->Drain()));
  EXPECT_EQ(array_->Status().bad_rows, 1);
  members_[1]->Heal();
  EXPECT_EQ(Scrub(SyncAction::kCheck), 0);
  Kill();
  ASSERT_OK(Assemble(AllDevices()));
  ExpectWhole();
}

TEST_F(ReadErrorsTest, ParityThatWasNotComputedIsNotLogged) {
  CreateFull();
  ASSERT_OK(
      Set([](Settings& settings) { settings.writeback.running = false; }));
  WriteBack();
  ASSERT_OK(Write(0));
  Spoil(0, 0);
  Spoil(1, 0);
  // This only has the row drained, and leaves it in the log.
  ASSERT_OK(Set([](Settings& settings) { settings.dirty_limit = 0; }));
  Kill();
  const JournalReport log = loop_.Run(ExamineJournal(loop_, journal_)).value();
  EXPECT_EQ(log.data_entries, 1);
  EXPECT_EQ(log.parity_entries, 0);
  members_[1]->Heal();
  ASSERT_OK(Assemble(AllDevices()));
  EXPECT_EQ(Scrub(SyncAction::kCheck), 0);
  ExpectWhole();
}

TEST_F(ReadErrorsTest, ARebuildIsNotDoneWhileAnErrorMayPass) {
  CreateFull();
  Spoil(1, 5);
  Spoil(2, 700);
  Rebuild(0);
  Pass(absl::Seconds(14));
  EXPECT_EQ(array_->Status().sync.action, SyncAction::kRecover);
  // What is still to do outlives a restart.
  ASSERT_OK(Stop());
  members_[1]->Heal();
  members_[2]->Heal();
  ASSERT_OK(Assemble(AllDevices()));
  WaitForSync();
  ExpectWhole();
}

TEST_F(ReadErrorsTest, ARebuildWaitsForADeviceThatReadsNothing) {
  CreateFull();
  Silence(1);
  Rebuild(0);
  Pass(absl::Minutes(3));
  EXPECT_EQ(array_->Status().sync.action, SyncAction::kRecover);
  members_[1]->Heal();
  WaitForSync();
  Pass(absl::Seconds(5));
  ExpectWhole();
}

TEST_F(ReadErrorsTest, WhatARebuildLostIsReportedAndTriedAgain) {
  CreateFull();
  Spoil(1, 5);
  Rebuild(0);
  WaitForSync();
  const ArrayStatus status = array_->Status();
  EXPECT_EQ(status.degraded, 0);
  EXPECT_EQ(status.bad_rows, 1);
  ASSERT_EQ(status.unreadable.size(), 2);
  EXPECT_EQ(status.unreadable[0].offset, 5 * kPageSize);
  EXPECT_EQ(status.unreadable[1].offset, kChunk + 5 * kPageSize);
  members_[1]->Heal();
  Pass(absl::Minutes(1));
  ExpectWhole();
}

TEST_F(ReadErrorsTest, ACheckMendsBlocksThatAnEarlierRunListed) {
  CreateFull();
  Spoil(1, 5);
  Rebuild(0);
  WaitForSync();
  ASSERT_OK(Stop());
  members_[1]->Heal();
  ASSERT_OK(Assemble(AllDevices()));
  EXPECT_EQ(array_->Status().bad_rows, 1);
  EXPECT_EQ(Scrub(SyncAction::kCheck), 0);
  ExpectWhole();
}

TEST_F(ReadErrorsTest, AResyncMendsTheParityOnceAnErrorHasPassed) {
  journal_bytes_ = 0;
  CreateFull();
  ASSERT_OK(Write(0));
  Kill();
  Spoil(1, 10);
  ASSERT_OK(Assemble(AllDevices()));
  Pass(absl::Seconds(10));
  EXPECT_TRUE(array_->Status().sync.resync_pending);
  members_[1]->Heal();
  WaitForSync();
  ExpectWhole();
}

TEST_F(ReadErrorsTest, MendedErrorsNeverCostTheLastRedundancy) {
  CreateFull();
  for (uint64_t row = 0; row < 700; row += 20) {
    Spoil(0, row);
    ASSERT_OK(Read(row / 16 * 3 * kChunk, 3 * kChunk));
    EXPECT_EQ(Scrub(SyncAction::kCheck), 0);
  }
  EXPECT_TRUE(array_->Status().devices[0].wants_replacement);
  ExpectWhole();
  ASSERT_OK(loop_.Run(array_->Add(NewDisk(member_bytes_))));
  WaitForSync();
  EXPECT_EQ(array_->Status().devices[0].role, DeviceRole::kFaulty);
  ExpectWhole();
}

// Member 0 is due for replacement, and then it and another fail in one row.
class DoubtfulMemberTest : public ReadErrorsTest {
 protected:
  void OfferASpare() {
    CreateFull();
    for (int i = 0; i < 50; ++i) {
      Spoil(0, 0);
      ASSERT_OK(Read(0));
    }
    ASSERT_TRUE(array_->Status().devices[0].wants_replacement);
    Spoil(0, 5);
    Spoil(1, 5);
    ASSERT_OK(loop_.Run(array_->Add(NewDisk(member_bytes_))));
    WaitForSync();
  }
};

TEST_F(DoubtfulMemberTest, StaysWhileItHasTheOnlyCopyOfABlock) {
  OfferASpare();
  EXPECT_EQ(array_->Status().devices[0].role, DeviceRole::kActive);
  EXPECT_EQ(array_->Status().devices.back().role, DeviceRole::kSpare);
  members_[0]->Heal();
  members_[1]->Heal();
  EXPECT_EQ(Scrub(SyncAction::kCheck), 0);
  ExpectWhole();
}

TEST_F(DoubtfulMemberTest, GoesWhenTheUserSaysSo) {
  OfferASpare();
  ASSERT_OK(loop_.Run(array_->Replace(0, std::nullopt)));
  WaitForSync();
  EXPECT_EQ(array_->Status().devices[0].role, DeviceRole::kFaulty);
  EXPECT_FALSE(Read(5 * kPageSize).ok());
}

TEST_F(ReadErrorsTest, RetriesOfOneRowReplaceNoMember) {
  CreateFull();
  ASSERT_OK(loop_.Run(array_->Add(NewDisk(member_bytes_))));
  Spoil(0, 0);
  Spoil(1, 0);
  for (int i = 0; i < 50; ++i) EXPECT_FALSE(Read(0).ok());
  Pass(absl::Minutes(5));
  EXPECT_EQ(array_->Status().sync.runs, 0);
  members_[1]->Heal();
  EXPECT_EQ(Scrub(SyncAction::kCheck), 0);
  ExpectWhole();
}

TEST_F(ReadErrorsTest, ARaid6TooKeepsAMemberWithManyErrors) {
  create_.level = Level::kRaid6;
  CreateFull();
  for (int i = 0; i < 50; ++i) {
    Spoil(1, 0);
    ASSERT_OK(Read(0, 2 * kChunk));
  }
  EXPECT_TRUE(array_->Status().devices[1].wants_replacement);
  ExpectWhole();
}

TEST_F(ReadErrorsTest, Raid6RecoversInAResyncWhereBothParitiesAgree) {
  create_.level = Level::kRaid6;
  journal_bytes_ = 0;
  CreateFull();
  ASSERT_OK(Write(0));
  Kill();
  // The first stripe is Q, data, data, P. Row 2 is a write half done.
  Spoil(1, 1, 2);
  members_[2]->Poke(kMiB + 2 * kPageSize, std::as_bytes(std::span("torn")));
  ASSERT_OK(Assemble(AllDevices()));
  WaitForSync();
  EXPECT_OK(Read(kPageSize));
  EXPECT_TRUE(absl::IsDataLoss(Read(2 * kPageSize)));
}

TEST_F(ReadErrorsTest, AResyncKeepsTheParityUntilItKnowsWhichErrorsLast) {
  create_.level = Level::kRaid6;
  journal_bytes_ = 0;
  CreateFull();
  ASSERT_OK(Write(0));
  Kill();
  Spoil(1, 1);
  Spoil(2, 1);
  ASSERT_OK(Assemble(AllDevices()));
  Pass(absl::Seconds(3));
  members_[2]->Heal();
  WaitForSync();
  ExpectWhole();
}

TEST_F(ReadErrorsTest, AfterACleanStopParityIsGoodWithoutTheJournal) {
  CreateFull();
  ASSERT_OK(Stop());
  Spoil(1, 3);
  journal_ = nullptr;
  ASSERT_OK(Assemble(AllDevices(), /*force=*/true));
  WaitForSync();
  ExpectWhole();
}

TEST_F(ReadErrorsTest, AReplayWaitsForTheLogToBeReadable) {
  CreateFull();
  ASSERT_OK(Write(0, 3 * kChunk));
  Kill();
  start_.read_only = true;
  ASSERT_OK(Assemble(AllDevices()));
  journal_->Spoil(kMiB, journal_bytes_ / kPageSize);
  ASSERT_OK(loop_.Run(array_->SetReadOnly(false)));
  Pass(absl::Minutes(1));
  journal_->Heal();
  EXPECT_OK(loop_.Run(array_->Drain()));
  EXPECT_FALSE(array_->Status().journal.failed);
  ExpectWhole();
}

// Most of the dirty data is only in the log.
class JournalAwayTest : public ReadErrorsTest {
 protected:
  JournalAwayTest() {
    start_.settings.journal_mode = JournalMode::kWriteBack;
    start_.settings.dirty_limit = 4 * kMiB;
    start_.settings.writeback.running = false;
  }

  void Fill() {
    ASSERT_OK(Play({.offsets = {0, kMiB}, .size = kMiB, .flush_each = true}));
  }

  Disk FillWithMirror() {
    Create();
    Disk mirror = NewDisk(journal_bytes_);
    EXPECT_OK(loop_.Run(array_->AddJournal(mirror)));
    Fill();
    return mirror;
  }

  void FillAndPull(const absl::Status& error) {
    Create();
    Fill();
    journal_->FailReads(error);
    journal_->FailWrites(error);
    const io::Buffer page = io::Buffer::Zeroed(kPageSize);
    EXPECT_THAT(loop_.Run(array_->Write(4 * kMiB, page.bytes())).ToString(),
                HasSubstr("only copy"));
    EXPECT_TRUE(array_->Status().journal.halted);
    EXPECT_FALSE(Read(0).ok());
    EXPECT_OK(Read(4 * kMiB));
  }

  void Reconnect() {
    journal_->FailReads(absl::OkStatus());
    journal_->FailWrites(absl::OkStatus());
  }
};

TEST_F(JournalAwayTest, ItIsReplayedAtTheNextStartEvenWithAMemberLost) {
  FillAndPull(absl::UnavailableError("gone"));
  Pass(absl::Hours(1));
  EXPECT_OK(loop_.Run(array_->Fail(4)));
  EXPECT_THAT(Stop().ToString(), HasSubstr("only copy"));
  Reconnect();
  ASSERT_OK(Assemble({members_[1], members_[2], members_[3], journal_}));
  EXPECT_OK(Verify());
}

TEST_F(JournalAwayTest, ItIsDrainedIfItAnswersAgain) {
  FillAndPull(absl::InternalError("I/O error"));
  Reconnect();
  Pass(absl::Seconds(10));
  EXPECT_FALSE(array_->Status().journal.halted);
  EXPECT_THAT(array_->Status().journal.lost, IsEmpty());
  EXPECT_OK(Write(4 * kMiB));
  ExpectWhole();
}

TEST_F(JournalAwayTest, RemovingItGivesUpOnlyWhatItAloneHad) {
  FillAndPull(absl::UnavailableError("gone"));
  const std::vector<ByteRange> at_risk = array_->Status().journal.lost;
  EXPECT_TRUE(absl::IsDataLoss(loop_.Run(array_->Remove(4))));
  uint64_t lost = 0;
  for (uint64_t at = 0; at < 2 * kMiB; at += kPageSize) {
    const bool listed = std::ranges::any_of(at_risk, [&](ByteRange range) {
      return at >= range.offset && at < range.offset + range.length;
    });
    EXPECT_EQ(Read(at).code(),
              listed ? absl::StatusCode::kDataLoss : absl::StatusCode::kOk);
    lost += listed ? 1 : 0;
  }
  EXPECT_EQ(lost, 2 * kMiB / kPageSize - kMinStripeCacheRows * 4);
  EXPECT_OK(Write(0, 2 * kMiB));
}

TEST_F(JournalAwayTest, EitherOfTwoMirrorsThatDroppedTogetherIsReplayed) {
  const Disk mirror = FillWithMirror();
  for (const Disk& disk : {journal_, mirror}) {
    disk->FailReads(absl::UnavailableError("gone"));
    disk->FailWrites(absl::UnavailableError("gone"));
  }
  const io::Buffer page = io::Buffer::Zeroed(kPageSize);
  EXPECT_FALSE(loop_.Run(array_->Write(4 * kMiB, page.bytes())).ok());
  EXPECT_FALSE(Stop().ok());
  start_.read_only = true;
  for (const Disk& disk : {Disk(journal_), mirror}) {
    journal_ = disk;
    Reconnect();
    ASSERT_OK(Assemble(AllDevices()));
    EXPECT_OK(Verify());
    ASSERT_OK(Stop());
  }
}

TEST_F(JournalAwayTest, RemovingTheMirrorOfOneThatIsDeadLosesNothing) {
  FillWithMirror()->DieAfter(0);
  EXPECT_OK(loop_.Run(array_->Remove(4)));
  EXPECT_OK(Verify());
}

TEST_F(JournalAwayTest, FailingTheMirrorOfOneThatIsDeadLosesNothing) {
  FillWithMirror()->DieAfter(0);
  EXPECT_OK(loop_.Run(array_->Fail(4)));
  EXPECT_OK(Verify());
}

TEST_F(JournalAwayTest, AFailThatHaltsTheArraySaysSo) {
  Create();
  Fill();
  journal_->FailReads(absl::UnavailableError("gone"));
  EXPECT_THAT(loop_.Run(array_->Fail(4)).ToString(), HasSubstr("only copy"));
  Kill();
  ASSERT_OK(Assemble(AllDevices()));
  EXPECT_OK(Verify());
}

TEST_F(JournalAwayTest, ADegradedArrayWritesNothingWithoutIt) {
  Create();
  ASSERT_OK(loop_.Run(array_->Fail(0)));
  Fill();
  journal_->FailWrites(absl::InternalError("I/O error"));
  journal_->Spoil(kMiB + 200 * kPageSize);
  EXPECT_FALSE(Stop().ok());
  journal_->Heal();
  Reconnect();
  ASSERT_OK(Assemble(AllDevices()));
  EXPECT_OK(Verify());
}

TEST_F(JournalAwayTest, ASectorOfTheLogCostsItsPageOnlyIfTheErrorLasts) {
  Create();
  // The parts of one large write may be logged in any order.
  ASSERT_OK(Play({.offsets = {0}, .size = kPageSize, .flush_each = true}));
  ASSERT_OK(Play({.offsets = {kPageSize},
                  .size = 2 * kMiB - kPageSize,
                  .flush_each = true}));
  // After the empty record and a meta page.
  journal_->Spoil(kMiB + 2 * kPageSize);
  EXPECT_FALSE(Read(0).ok());
  Pass(absl::Minutes(1));
  EXPECT_FALSE(array_->Status().journal.failed);
  EXPECT_TRUE(absl::IsDataLoss(loop_.Run(array_->Drain())));
  EXPECT_OK(Read(kPageSize, 2 * kMiB - kPageSize));
  EXPECT_OK(Write(0));
}

}  // namespace
}  // namespace nbdraid::raid
