// States that random cuts and faults reach only once in many thousands.

#include "gtest/gtest.h"
#include "io/sync.h"
#include "tests/recovery/recovery_test.h"
#include "tools/crashtest/stories.h"

namespace nbdraid::crashtest {
namespace {

using io::Task;
using raid::kSectorsPerPage;
using raid::Level;

using RareStatesTest = RecoveryTest;

// The journal dies with data, and its owner gives that up.
Task<> LoseTheJournal(Operator& owner) {
  Drive& journal = owner.roster().drives().back();
  const int number = FindDevice(owner.array().Status(), journal)->number;
  journal.disk.faults().dead = true;
  co_await owner.Drain();
  EXPECT_TRUE(owner.array().Status().journal.halted);
  EXPECT_TRUE(absl::IsDataLoss(co_await owner.array().Remove(number)));
}

TEST_F(RareStatesTest, VolumesJournalThatDiedWithDataIsNotReplayedLater) {
  Site site(ShapeOf(Level::kPlain, 1, 64), {}, dice_);
  RunAndCut(site, [](Operator& owner) -> Task<> {
    co_await AddJournal(owner);
    raid::Settings settings = Hoarding(owner);
    settings.stripe_cache_rows = raid::kMinStripeCacheRows;
    co_await owner.Configure(settings);
    co_await owner.client().WriteAll();
    co_await LoseTheJournal(owner);
    co_await owner.client().Run(PageWrites(10, 1, 100));
    EXPECT_FALSE(owner.array().Status().journal.lost.empty());
  });
  RunAndCut(site, Verify);
  EXPECT_EQ(coverage_[Event::kForced], 1);
}

TEST_F(RareStatesTest, PagesLostWithTheJournalFailNoWrite) {
  Site site(ShapeOf(Level::kRaid5, 3, 256), {}, dice_);
  RunAndCut(site, [](Operator& owner) -> Task<> {
    raid::Settings settings = Hoarding(owner);
    settings.stripe_cache_rows = raid::kMinStripeCacheRows;
    settings.writeback.jobs = 1;
    co_await owner.Configure(settings);
    co_await owner.client().WriteAll();
    co_await LoseTheJournal(owner);
    // This client is allowed no error.
    co_await Client(owner.stage().client_context(), owner.array())
        .Run(PageWrites(8, 4, 0));
    EXPECT_FALSE(owner.array().Status().journal.lost.empty());
  });
}

TEST_F(RareStatesTest, FillingAMirrorsGapRevivesNoRecordBeyondIt) {
  Site site(ShapeOf(Level::kRaid5, 3, 16, /*journals=*/2), {}, dice_);
  RunAndCut(site, [](Operator& owner) -> Task<> {
    co_await owner.Configure(Hoarding(owner));
    co_await owner.client().Run(PageWrites(3, 1, 0));
    FlushDisks(owner.roster());
  });
  // One lacks the last record, and the other only the one before it.
  const raid::JournalReport log = Examine(site);
  ASSERT_EQ(log.data_entries, 3);
  const uint64_t head = log.tail_sector + log.used_bytes / io::kSectorSize;
  Erase(site.roster.drives()[3].disk, head - 2 * kSectorsPerPage);
  Erase(site.roster.drives()[4].disk, head - 4 * kSectorsPerPage);

  RunAndCut(site, [](Operator& owner) { return owner.client().ReadAll(); });
  CheckWithEveryLoss(site);
}

TEST_F(RareStatesTest, JournalThatCameBackStaysCurrentThroughAnyCut) {
  Site failed(ShapeOf(Level::kRaid5, 3, 4), {}, dice_);
  RunAndCut(failed, [](Operator& owner) -> Task<> {
    co_await owner.Configure(Hoarding(owner));
    co_await owner.client().Run(PageWrites(3, 1, 100));
  });
  // One cut falls while the members record its failure, and one while they take
  // it back.
  Tripwire outer;
  for (uint64_t first = 0; first == 0 || outer.tripped(); ++first) {
    Site site = failed;
    outer = {.point = first};
    RunAndCut(
        site,
        [](Operator& owner) -> Task<> {
          owner.roster().drives().back().disk.faults().fail_next_write = true;
          co_await owner.client().Run(PageWrites(1, 1, 100));
        },
        &outer);
    for (uint64_t second = 20; second < 60; ++second) {
      Site copy = site;
      Tripwire inner{.point = second};
      RunAndCut(
          copy,
          [](Operator& owner) {
            return owner.client().Run(PageWrites(1, 1, 100));
          },
          &inner);
      RunAndCut(copy, [](Operator& owner) { return owner.client().ReadAll(); });
    }
  }
}

// With no journal, a cut can tear a write one way on a member and another way
// on its replacement.
TEST_F(RareStatesTest, ReplacementIsCopiedAnewAfterAnUncleanStop) {
  for (int cut = 0; cut < 10; ++cut) {
    Site site(ShapeOf(Level::kRaid5, 3, 16, /*journals=*/0), {}, dice_);
    RunAndCut(site, [](Operator& owner) -> Task<> {
      co_await owner.Configure({.sync = {.max_sector = 8 * kSectorsPerPage}});
      Drive& spare = owner.roster().NewDrive(Use::kMember, owner.stage().dice);
      co_await owner.Do(
          "add", owner.array().Add(owner.stage().boot.Attach(spare.disk)));
      co_await owner.Do("replace", owner.array().Replace(0, std::nullopt));
      co_await owner.stage().loop.Sleep(absl::Minutes(1));
      co_await owner.client().Run(PageWrites(40, 4, 0));
    });
    RunAndCut(site, Verify);
  }
}

TEST_F(RareStatesTest, RolesThatACutLeftInDisagreementAreSettled) {
  Site whole(ShapeOf(Level::kRaid5, 3, 4), {}, dice_);
  RunAndCut(whole, [](Operator& owner) { return owner.client().WriteAll(); });
  for (int cut = 0; cut < 400; ++cut) {
    Site site = whole;
    // The first cut leaves the event counts uneven, and the second falls while
    // they are levelled without one member.
    for (const bool degraded : {false, true}) {
      if (degraded) site.roster.Lose(site.roster.drives()[0]);
      Tripwire tripwire{.point = dice_.Between(15, 35)};
      RunAndCut(
          site, [](Operator& owner) { return owner.client().WriteAll(); },
          &tripwire);
    }
    site.roster.drives()[0].away = false;
    RunAndCut(site, [](Operator& owner) { return owner.client().ReadAll(); });
    RunAndCut(site, [](Operator& owner) { return owner.client().ReadAll(); });
  }
}

TEST_F(RareStatesTest, CleanMarkThatReachedOneMemberIsGivenToAll) {
  Tripwire tripwire;
  for (uint64_t point = 0; point == 0 || tripwire.tripped(); ++point) {
    Site site(ShapeOf(Level::kRaid5, 3, 4, /*journals=*/0), {}, dice_);
    tripwire = {.point = point};
    RunAndCut(
        site,
        [](Operator& owner) -> Task<> {
          co_await owner.client().WriteAll();
          co_await owner.stage().loop.Sleep(absl::Minutes(1));
        },
        &tripwire);
    RunAndCut(site, [](Operator& owner) { return owner.Stop(); });
    CheckWithEveryLoss(site);
  }
}

TEST_F(RareStatesTest, DurableZeroDoesNotLeanOnATrimInFlight) {
  for (int cut = 0; cut < 300; ++cut) {
    Site site(ShapeOf(Level::kPlain, 1, 4), {}, dice_);
    RunAndCut(site, [](Operator& owner) -> Task<> {
      co_await owner.client().WriteAll();
      Ledger& ledger = owner.stage().site.ledger;
      io::TaskGroup trim(owner.stage().loop);
      trim.Spawn(Trim(owner, {0, ledger.sectors()}));
      co_await owner.Pause(absl::Milliseconds(1));
      const Ledger::Write zero =
          ledger.BeginWrite({0, ledger.sectors()}, Ledger::Kind::kZero);
      EXPECT_TRUE((co_await owner.array().Zero(
                       0, zero.sectors.bytes(),
                       {.durability = io::Durability::kDurable}))
                      .ok());
      ledger.EndWrite(zero, Ledger::Outcome::kDurable);
      owner.stage().boot.Cut();
      (co_await trim.Join()).IgnoreError();
    });
    RunAndCut(site, Verify);
  }
}

TEST_F(RareStatesTest, RowThatCannotBeWrittenFailsNoWriteToItsNeighbours) {
  Site site(ShapeOf(Level::kRaid5, 4, 4), {}, dice_);
  RunAndCut(site, [](Operator& owner) { return owner.Stop(); });
  site.roster.Lose(site.roster.drives()[0]);
  // Row 1 is the second stripe of three pages.
  site.unreadable.push_back({3 * kSectorsPerPage, 3 * kSectorsPerPage});
  RunAndCut(site, [](Operator& owner) -> Task<> {
    Disk& disk = owner.roster().drives()[1].disk;
    const auto superblock =
        co_await raid::ReadSuperblock(*owner.stage().boot.Attach(disk));
    for (int round = 0; round < 50; ++round) {
      disk.faults().bad_page = superblock->data_offset / kSectorsPerPage + 1;
      co_await owner.client().Run(PageWrites(4, 4, 0));
    }
  });
}

}  // namespace

}  // namespace nbdraid::crashtest
