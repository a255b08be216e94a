// Restarts around a file system that is full under sparse devices.

#include "gtest/gtest.h"
#include "tests/recovery/recovery_test.h"

namespace nbdraid::crashtest {
namespace {

using io::kMiB;
using io::Task;
using raid::kSectorsPerPage;
using raid::Level;

class FullDisksTest : public RecoveryTest {
 protected:
  // Only a hole can lack space, and a machine's journals may start full of
  // junk.
  Machine SparseMachine(const ArrayConfiguration& config) {
    Machine machine(config, {}, random_);
    for (Drive& drive : machine.drive_table.drives()) {
      drive.disk = io::SimulatedDisk(drive.disk.info(), nullptr);
    }
    return machine;
  }
};

// As many entries of data as one meta page holds.
constexpr uint64_t kPagesInRecord = 203;
// Too much to be trimmed by logging zeros, unless there is no other way.
constexpr uint64_t kTrimmedBytes = 6 * kMiB;

// One write, which begins where the last one ended.
RequestMix NextPages(uint64_t pages) {
  return {.requests = 1,
          .unit = kSectorsPerPage,
          .longest = pages * kSectorsPerPage,
          .sequential = true,
          .always_longest = true};
}

void SetFull(DriveTable& drive_table, DriveRole role, bool full) {
  for (Drive& drive : drive_table.drives()) {
    if (drive.role == role) drive.disk.faults().full = full;
  }
}

// Two records land whole on one mirror, and find no space on the other.
template <uint64_t kPagesAfterwards>
Task<> LogWithOneMirrorFull(Operator& owner) {
  co_await owner.Configure(Hoarding(owner));
  owner.ExpectErrors(absl::StatusCode::kResourceExhausted);
  io::DiskFaults& mirror = owner.drive_table().drives()[3].disk.faults();
  mirror.full = true;
  co_await owner.client().Run(NextPages(kPagesInRecord + 10));
  mirror.full = false;
  if (kPagesAfterwards > 0) {
    co_await owner.client().Run(NextPages(kPagesAfterwards));
  }
  FlushDisks(owner.drive_table());
}

TEST_F(FullDisksTest, BatchThatFoundNoSpaceNeverComesToLife) {
  ArrayConfiguration config =
      ConfigurationOf(Level::kRaid5, 3, 256, /*journals=*/2);
  config.journal_bytes = 64 * kMiB;
  Machine abandoned = SparseMachine(config);
  RunAndCut(abandoned, LogWithOneMirrorFull<0>);
  EXPECT_EQ(Examine(abandoned).data_entries, 0);

  // This record ends where the second began, and that has the next number.
  Machine followed = SparseMachine(config);
  RunAndCut(followed, LogWithOneMirrorFull<kPagesInRecord>);
  EXPECT_EQ(Examine(followed).data_entries, kPagesInRecord);
  CheckWithEveryLoss(followed);
}

Task<> TrimFreesSpace(Operator& owner) {
  EXPECT_EQ(co_await Trim(owner, {0, kTrimmedBytes / io::kSectorSize}),
            absl::OkStatus());
  const absl::StatusOr<io::Extent> extent =
      co_await owner.array().Describe(0, kTrimmedBytes);
  EXPECT_TRUE(extent.ok() && extent->hole && extent->length == kTrimmedBytes);
}

TEST_F(FullDisksTest, TrimFreesSpaceWhileReplayWaitsForSome) {
  Machine machine = SparseMachine(ConfigurationOf(Level::kRaid5, 3, 1024));
  RunAndCut(machine, [](Operator& owner) -> Task<> {
    co_await owner.client().Run(NextPages(kTrimmedBytes / io::kPageSize));
    co_await owner.Drain();
    SetFull(owner.drive_table(), DriveRole::kMember, true);
    owner.ExpectErrors(absl::StatusCode::kResourceExhausted);
    co_await owner.client().Run(NextPages(64));
  });
  SetFull(machine.drive_table, DriveRole::kMember, true);
  RunAndCut(machine, [](Operator& owner) -> Task<> {
    EXPECT_TRUE(absl::IsResourceExhausted(co_await owner.array().Drain()));
    co_await TrimFreesSpace(owner);
    SetFull(owner.drive_table(), DriveRole::kMember, false);
    co_await Verify(owner);
  });
  CheckWithEveryLoss(machine);
}

TEST_F(FullDisksTest, StartsAndTrimsWithNoSpaceForANewRecord) {
  Machine machine = SparseMachine(ConfigurationOf(Level::kRaid5, 3, 768));
  RunAndCut(machine, [](Operator& owner) -> Task<> {
    co_await owner.client().WriteAll();
    co_await owner.Stop();
  });
  SetFull(machine.drive_table, DriveRole::kMember, true);
  SetFull(machine.drive_table, DriveRole::kJournal, true);
  RunAndCut(machine, TrimFreesSpace);
  CheckWithEveryLoss(machine);
}

}  // namespace

}  // namespace nbdraid::crashtest
