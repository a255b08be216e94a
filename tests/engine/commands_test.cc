// Commands neither hold clients up, nor hang, nor half happen.

#include <algorithm>
#include <cstdint>
#include <utility>
#include <vector>

#include "gmock/gmock.h"
#include "gtest/gtest.h"
#include "tests/engine/array_fixture.h"

namespace nbdraid::raid {
namespace {

using io::kMiB;
using io::kPageSize;
using io::Task;

constexpr int kJournal = 4;

class CommandsTest : public ArrayFixture {
 protected:
  CommandsTest() {
    member_bytes_ = 4 * kMiB;
    journal_bytes_ = 16 * kMiB;
  }

  // Draining all that can be dirty takes half a minute.
  void CreateSlowAndDirty() {
    member_bytes_ = 64 * kMiB;
    journal_bytes_ = 128 * kMiB;
    member_latency_ = absl::Milliseconds(20);
    start_.settings = {.journal_mode = JournalMode::kWriteBack,
                       .dirty_limit = 64 * kMiB,
                       .writeback = {.jobs = 4}};
    Create();
    ASSERT_OK(Play({.offsets = Shuffled(2000, array_->info().size)}));
  }

  // On the simulated clock.
  Task<absl::Duration> LongestWriteDuring(Task<absl::Status> command) {
    io::TaskGroup running(loop_);
    running.Spawn(std::move(command));
    absl::Duration longest;
    const io::Buffer page = io::Buffer::Zeroed(kPageSize);
    for (const uint64_t offset : Shuffled(40'000, array_->info().size)) {
      const absl::Time began = loop_.Now();
      const absl::Status status = co_await array_->Write(offset, page.bytes());
      EXPECT_TRUE(status.ok() || array_->info().read_only) << status;
      longest = std::max(longest, loop_.Now() - began);
      if (running.size() == 0) break;
      co_await loop_.Sleep(absl::Milliseconds(5));
    }
    EXPECT_OK(co_await running.Join());
    co_return longest;
  }

  void ExpectNoStall(Task<absl::Status> command) {
    EXPECT_LT(loop_.Run(LongestWriteDuring(std::move(command))),
              absl::Seconds(2));
  }

  Task<absl::Status> WriteWhile(Task<absl::Status> command) {
    io::TaskGroup both(loop_);
    both.Spawn(WritePages(0, kMiB));
    co_await loop_.Sleep(absl::Seconds(1));
    EXPECT_EQ(both.size(), 1);
    both.Spawn(std::move(command));
    co_return co_await both.Join();
  }

  // Each dies a request later than the last, until one outlives the command.
  void AddJournalsThatDie() {
    const ArrayStatus before = array_->Status();
    for (uint64_t requests = 0;; ++requests) {
      const Disk journal = NewDisk(16 * kMiB);
      journal->DieAfter(requests);
      if (loop_.Run(array_->AddJournal(journal)).ok()) {
        EXPECT_GT(requests, 3);
        journal->DieAfter(UINT64_MAX);
        return;
      }
      EXPECT_TRUE(journal->dead());
      for (int run = 0; run < 2; ++run) {
        const ArrayStatus now = array_->Status();
        EXPECT_EQ(now.policy, before.policy);
        EXPECT_EQ(now.devices.size(), before.devices.size());
        EXPECT_FALSE(now.journal.failed || now.journal.mirror_lost);
        EXPECT_OK(Write(0));
        EXPECT_OK(Stop());
        EXPECT_OK(Assemble(AllDevices()));
      }
      if (HasFailure()) return;
    }
  }
};

TEST_F(CommandsTest, RemovingTheJournalHoldsNoWriteForLong) {
  CreateSlowAndDirty();
  ExpectNoStall(array_->Remove(kJournal));
}

TEST_F(CommandsTest, FailingTheJournalHoldsNoWriteForLong) {
  CreateSlowAndDirty();
  ExpectNoStall(array_->Fail(kJournal));
}

TEST_F(CommandsTest, MirroringTheJournalHoldsNoWriteForLong) {
  CreateSlowAndDirty();
  ExpectNoStall(array_->AddJournal(NewDisk(journal_bytes_)));
}

TEST_F(CommandsTest, GoingReadOnlyHoldsNoWriteForLong) {
  CreateSlowAndDirty();
  ExpectNoStall(array_->SetReadOnly(true));
}

TEST_F(CommandsTest, FailingAHungMemberFreesItsRequests) {
  Create();
  members_[1]->Hang();
  EXPECT_OK(loop_.Run(WriteWhile(array_->Fail(1))));
  EXPECT_OK(Verify());
}

TEST_F(CommandsTest, FailingAHungJournalFreesItsRequests) {
  Create();
  journal_->Hang();
  EXPECT_OK(loop_.Run(WriteWhile(array_->Fail(kJournal))));
  EXPECT_OK(Verify());
}

TEST_F(CommandsTest, AStopEndsThoughAMemberHangs) {
  Create();
  members_[1]->Hang();
  EXPECT_OK(loop_.Run(WriteWhile(array_->Stop())));
  ASSERT_OK(Assemble({members_[0], members_[2], members_[3], journal_}));
  EXPECT_OK(Verify());
}

TEST_F(CommandsTest, AJournalThatDiesWhileItIsAddedLeavesTheBitmap) {
  journal_bytes_ = 0;
  create_.bitmap = true;
  Create();
  AddJournalsThatDie();
  EXPECT_EQ(array_->Status().policy, ConsistencyPolicy::kJournal);
}

TEST_F(CommandsTest, AMirrorThatDiesWhileItIsAddedLeavesNoTrace) {
  Create();
  AddJournalsThatDie();
  EXPECT_EQ(array_->Status().devices.size(), 6);
}

TEST_F(CommandsTest, ASwitchThatCannotDrainLeavesTheMode) {
  start_.settings.journal_mode = JournalMode::kWriteBack;
  Create();
  ASSERT_OK(Write(0));
  members_[0]->FailWrites(absl::ResourceExhaustedError("no space"));
  EXPECT_FALSE(loop_.Run(array_->Configure({})).ok());
  EXPECT_EQ(array_->settings().journal_mode, JournalMode::kWriteBack);
  members_[0]->FailWrites(absl::OkStatus());
}

}  // namespace
}  // namespace nbdraid::raid
