// Replay, stop and rebuild where a device has failed or has bad blocks.

#include <string>

#include "gmock/gmock.h"
#include "gtest/gtest.h"
#include "raid/format/bad_blocks.h"
#include "raid/format/placement.h"
#include "tests/recovery/recovery_test.h"

namespace nbdraid::crashtest {
namespace {

using io::Task;
using raid::kSectorsPerPage;
using raid::Level;
using raid::SyncAction;
using ::testing::HasSubstr;

// All that is dirty is in memory too, so the array goes on without the journal.
Task<> WriteToADeadJournal(Operator& owner) {
  co_await owner.Configure(Hoarding(owner));
  co_await owner.client().Run(PageWrites(3, 1, 100));
  owner.drive_table().drives().back().disk.faults().dead = true;
  co_await owner.client().Run(PageWrites(1, 1, 100));
}

class FailingDevicesTest : public RecoveryTest {
 protected:
  // Puts a row in a member's bad-block list, behind the array's back.
  void ListAsBad(io::SimulatedDisk& member, raid::Row row) {
    ServerRun server_run(loop_, random_, report_, {});
    const raid::DevicePtr device = server_run.Attach(member);
    raid::Superblock superblock = SuperblockOf(member);
    raid::BadBlocks list(superblock);
    ASSERT_TRUE(list.Add(row));
    superblock.features |= raid::kFeatureBadBlocks;
    EXPECT_EQ(loop_.RunWatched(device->Write(
                  raid::BadBlockArea(superblock).offset, list.Encode().bytes(),
                  io::Durability::kDurable)),
              absl::OkStatus());
    EXPECT_EQ(loop_.RunWatched(raid::WriteSuperblock(*device, superblock)),
              absl::OkStatus());
  }

  // Cuts the power once a member knows that the journal has died.
  Machine CutWhileJournalFails(const Machine& before) {
    for (InjectionPoint injection;;
         injection = {.point = injection.point + 1}) {
      Machine machine = before;
      RunAndCut(machine, WriteToADeadJournal, &injection);
      const raid::SuperblockExtension extension =
          SuperblockOf(machine.drive_table.drives()[0].disk)
              .extension.value_or(raid::SuperblockExtension{});
      if (extension.journal_lag > 0 || !injection.tripped()) return machine;
    }
  }
};

size_t BadRanges(Operator& owner, const Drive& drive) {
  return FindDevice(owner.array().Status(), drive)->bad_blocks.size();
}

// A torn record is otherwise taken for a write that a cut interrupted.
TEST_F(FailingDevicesTest, TornRecordInAJournalThatHadFailedNeedsForce) {
  Machine idle(ConfigurationOf(Level::kRaid5, 3, 16), {}, random_);
  RunAndCut(idle, [](Operator& owner) { return owner.Stop(); });
  Machine machine = CutWhileJournalFails(idle);
  ASSERT_GT(SuperblockOf(machine.drive_table.drives()[0].disk)
                .extension.value_or(raid::SuperblockExtension{})
                .journal_lag,
            0);
  Machine intact = machine;
  RunAndCut(intact, Verify);
  EXPECT_EQ(coverage_[Event::kForced], 0);

  const raid::JournalReport log = Examine(machine);
  const uint64_t head = log.tail_sector + log.used_bytes / io::kSectorSize;
  Erase(machine.drive_table.drives().back().disk, head - kSectorsPerPage);
  ASSERT_TRUE(Examine(machine).torn_record);
  ServerRun no_writes(loop_, random_, report_, {.read_only = true});
  const std::string refusal =
      Assemble(machine, no_writes, {}).status().ToString();
  EXPECT_THAT(refusal, HasSubstr("damaged record"));
  EXPECT_THAT(refusal, HasSubstr("--force"));

  ServerRun server_run(loop_, random_, report_, {});
  std::string notices;
  const raid::StartedArray array =
      Assemble(machine, server_run,
               {.force = true,
                .notice = [&](const std::string& text) { notices += text; }});
  ASSERT_TRUE(array.ok()) << array.status();
  EXPECT_THAT(notices, HasSubstr("writes are lost"));
  EXPECT_TRUE(loop_.RunWatched((*array)->Stop()).ok());
}

TEST_F(FailingDevicesTest, ReplayMendsBlocksThatAreListedAsBad) {
  Machine machine(ConfigurationOf(Level::kRaid5, 3, 4), {}, random_);
  RunAndCut(machine, [](Operator& owner) { return owner.client().WriteAll(); });
  ASSERT_EQ(Examine(machine).rows_with_parity, 4);
  // These are all of the row's data, so only the log can give them.
  ListAsBad(machine.drive_table.drives()[0].disk, raid::Row(0));
  ListAsBad(machine.drive_table.drives()[1].disk, raid::Row(0));
  RunAndCut(machine, [](Operator& owner) -> Task<> {
    co_await Verify(owner);
    for (const Drive& drive : owner.drive_table().drives()) {
      EXPECT_EQ(BadRanges(owner, drive), 0);
    }
  });
  CheckWithEveryLoss(machine);
}

TEST_F(FailingDevicesTest, StopThatFailsLeavesAnsweredWritesDurableInTheLog) {
  for (int cut = 0; cut < 10; ++cut) {
    Machine machine(ConfigurationOf(Level::kRaid5, 3, 16), {}, random_);
    RunAndCut(machine, [](Operator& owner) -> Task<> {
      raid::Settings settings = Hoarding(owner);
      settings.writeback.autocommit_time = absl::Hours(1);
      co_await owner.Configure(settings);
      co_await owner.client().Run(PageWrites(5, 1, 0));
      owner.drive_table().drives()[0].disk.faults().dead = true;
      owner.drive_table().drives()[1].disk.faults().dead = true;
      co_await owner.client().ReadAll();
      EXPECT_TRUE(owner.array().Status().failed);
      EXPECT_FALSE((co_await owner.array().Stop()).ok());
    });
    EXPECT_EQ(Examine(machine).data_entries, 5);
  }
}

// Slot 0 is rebuilt and slot 1 replaced in one pass, which meets a bad sector
// in slot 3.
Task<> RebuildAndReplace(Operator& owner) {
  raid::Array& array = owner.array();
  ServerRun& server_run = owner.context().server_run;
  co_await owner.Do("freeze", array.SetSyncAction(SyncAction::kFrozen));
  Drive& rebuilt =
      owner.drive_table().NewDrive(DriveRole::kMember, owner.context().random);
  Drive& copy =
      owner.drive_table().NewDrive(DriveRole::kMember, owner.context().random);
  co_await owner.Do("add", array.Add(server_run.Attach(rebuilt.disk)));
  co_await owner.Do("add", array.Add(server_run.Attach(copy.disk)));
  owner.drive_table().drives()[1].state = DriveState::kLeaving;
  const int spare = FindDevice(array.Status(), copy)->number;
  co_await owner.Do("replace", array.Replace(1, spare));

  io::SimulatedDisk& bad = owner.drive_table().drives()[3].disk;
  const auto superblock =
      co_await raid::ReadSuperblock(*server_run.Attach(bad));
  bad.faults().bad_page = superblock->data_offset / kSectorsPerPage + 1;
  co_await owner.Do("thaw", array.SetSyncAction(SyncAction::kIdle));
  co_await owner.WaitForSync();
  EXPECT_EQ(array.Status().degraded, 0);
  EXPECT_EQ(FindDevice(array.Status(), copy)->role, raid::DeviceRole::kActive);
  EXPECT_EQ(BadRanges(owner, rebuilt), 1);
  EXPECT_EQ(BadRanges(owner, copy), 0);
  co_await owner.client().ReadAll();
}

TEST_F(FailingDevicesTest, ReplacementIsCopiedWhereARowCannotBeRecovered) {
  Machine machine(ConfigurationOf(Level::kRaid5, 4, 4), {}, random_);
  RunAndCut(machine, [](Operator& owner) -> Task<> {
    co_await owner.client().WriteAll();
    co_await owner.Stop();
  });
  machine.drive_table.Lose(machine.drive_table.drives()[0]);
  // Row 1 has pages 3, 4 and 5, in slots 3, 0 and 1.
  machine.unreadable.push_back({3 * kSectorsPerPage, 2 * kSectorsPerPage});
  RunAndCut(machine, RebuildAndReplace);
}

}  // namespace

}  // namespace nbdraid::crashtest
