// Replay, stop and rebuild where a device has failed or has bad blocks.

#include <string>

#include "gmock/gmock.h"
#include "gtest/gtest.h"
#include "raid/bad_blocks.h"
#include "raid/placement.h"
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
  owner.roster().drives().back().disk.faults().dead = true;
  co_await owner.client().Run(PageWrites(1, 1, 100));
}

class FailingDevicesTest : public RecoveryTest {
 protected:
  // Puts a row in a member's bad-block list, behind the array's back.
  void ListAsBad(Disk& member, raid::Row row) {
    Boot boot(loop_, dice_, report_, {});
    const raid::DevicePtr device = boot.Attach(member);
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
  Site CutWhileJournalFails(const Site& before) {
    for (Tripwire tripwire;; tripwire = {.point = tripwire.point + 1}) {
      Site site = before;
      RunAndCut(site, WriteToADeadJournal, &tripwire);
      const raid::Annex annex = SuperblockOf(site.roster.drives()[0].disk)
                                    .annex.value_or(raid::Annex{});
      if (annex.journal_lag > 0 || !tripwire.tripped()) return site;
    }
  }
};

size_t BadRanges(Operator& owner, const Drive& drive) {
  return FindDevice(owner.array().Status(), drive)->bad_blocks.size();
}

// A torn record is otherwise taken for a write that a cut interrupted.
TEST_F(FailingDevicesTest, TornRecordInAJournalThatHadFailedNeedsForce) {
  Site idle(ShapeOf(Level::kRaid5, 3, 16), {}, dice_);
  RunAndCut(idle, [](Operator& owner) { return owner.Stop(); });
  Site site = CutWhileJournalFails(idle);
  ASSERT_GT(SuperblockOf(site.roster.drives()[0].disk)
                .annex.value_or(raid::Annex{})
                .journal_lag,
            0);
  Site intact = site;
  RunAndCut(intact, Verify);
  EXPECT_EQ(coverage_[Event::kForced], 0);

  const raid::JournalReport log = Examine(site);
  const uint64_t head = log.tail_sector + log.used_bytes / io::kSectorSize;
  Erase(site.roster.drives().back().disk, head - kSectorsPerPage);
  ASSERT_TRUE(Examine(site).torn_record);
  Boot no_writes(loop_, dice_, report_, {.read_only = true});
  const std::string refusal = Assemble(site, no_writes, {}).status().ToString();
  EXPECT_THAT(refusal, HasSubstr("damaged record"));
  EXPECT_THAT(refusal, HasSubstr("--force"));

  Boot boot(loop_, dice_, report_, {});
  std::string notices;
  const raid::StartedArray array = Assemble(
      site, boot, {.force = true, .notice = [&](const std::string& text) {
                     notices += text;
                   }});
  ASSERT_TRUE(array.ok()) << array.status();
  EXPECT_THAT(notices, HasSubstr("writes are lost"));
  EXPECT_TRUE(loop_.RunWatched((*array)->Stop()).ok());
}

TEST_F(FailingDevicesTest, ReplayMendsBlocksThatAreListedAsBad) {
  Site site(ShapeOf(Level::kRaid5, 3, 4), {}, dice_);
  RunAndCut(site, [](Operator& owner) { return owner.client().WriteAll(); });
  ASSERT_EQ(Examine(site).rows_with_parity, 4);
  // These are all of the row's data, so only the log can give them.
  ListAsBad(site.roster.drives()[0].disk, raid::Row(0));
  ListAsBad(site.roster.drives()[1].disk, raid::Row(0));
  RunAndCut(site, [](Operator& owner) -> Task<> {
    co_await Verify(owner);
    for (const Drive& drive : owner.roster().drives()) {
      EXPECT_EQ(BadRanges(owner, drive), 0);
    }
  });
  CheckWithEveryLoss(site);
}

TEST_F(FailingDevicesTest, StopThatFailsLeavesAnsweredWritesDurableInTheLog) {
  for (int cut = 0; cut < 10; ++cut) {
    Site site(ShapeOf(Level::kRaid5, 3, 16), {}, dice_);
    RunAndCut(site, [](Operator& owner) -> Task<> {
      raid::Settings settings = Hoarding(owner);
      settings.writeback.autocommit_time = absl::Hours(1);
      co_await owner.Configure(settings);
      co_await owner.client().Run(PageWrites(5, 1, 0));
      owner.roster().drives()[0].disk.faults().dead = true;
      owner.roster().drives()[1].disk.faults().dead = true;
      co_await owner.client().ReadAll();
      EXPECT_TRUE(owner.array().Status().failed);
      EXPECT_FALSE((co_await owner.array().Stop()).ok());
    });
    EXPECT_EQ(Examine(site).data_entries, 5);
  }
}

// Slot 0 is rebuilt and slot 1 replaced in one pass, which meets a bad sector
// in slot 3.
Task<> RebuildAndReplace(Operator& owner) {
  raid::Array& array = owner.array();
  Boot& boot = owner.stage().boot;
  co_await owner.Do("freeze", array.SetSyncAction(SyncAction::kFrozen));
  Drive& rebuilt = owner.roster().NewDrive(Use::kMember, owner.stage().dice);
  Drive& copy = owner.roster().NewDrive(Use::kMember, owner.stage().dice);
  co_await owner.Do("add", array.Add(boot.Attach(rebuilt.disk)));
  co_await owner.Do("add", array.Add(boot.Attach(copy.disk)));
  owner.roster().drives()[1].standing = Standing::kLeaving;
  const int spare = FindDevice(array.Status(), copy)->number;
  co_await owner.Do("replace", array.Replace(1, spare));

  Disk& bad = owner.roster().drives()[3].disk;
  const auto superblock = co_await raid::ReadSuperblock(*boot.Attach(bad));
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
  Site site(ShapeOf(Level::kRaid5, 4, 4), {}, dice_);
  RunAndCut(site, [](Operator& owner) -> Task<> {
    co_await owner.client().WriteAll();
    co_await owner.Stop();
  });
  site.roster.Lose(site.roster.drives()[0]);
  // Row 1 has pages 3, 4 and 5, in slots 3, 0 and 1.
  site.unreadable.push_back({3 * kSectorsPerPage, 2 * kSectorsPerPage});
  RunAndCut(site, RebuildAndReplace);
}

}  // namespace

}  // namespace nbdraid::crashtest
