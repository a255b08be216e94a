// States that random cuts and faults reach only once in many thousands.

#include "gtest/gtest.h"
#include "io/sync.h"
#include "tests/recovery/recovery_test.h"
#include "tools/crashtest/array/incidents.h"

namespace nbdraid::crashtest {
namespace {

using io::Task;
using raid::kSectorsPerPage;
using raid::Level;

using RareStatesTest = RecoveryTest;

// The journal dies with data, and its owner gives that up.
Task<> LoseTheJournal(Operator& owner) {
  Drive& journal = owner.drive_table().drives().back();
  const int number = FindDevice(owner.array().Status(), journal)->number;
  journal.disk.faults().dead = true;
  co_await owner.Drain();
  EXPECT_TRUE(owner.array().Status().journal.halted);
  EXPECT_TRUE(absl::IsDataLoss(co_await owner.array().Remove(number)));
}

TEST_F(RareStatesTest, VolumesJournalThatDiedWithDataIsNotReplayedLater) {
  Machine machine(ConfigurationOf(Level::kPlain, 1, 64), {}, random_);
  RunAndCut(machine, [](Operator& owner) -> Task<> {
    co_await AddJournal(owner);
    raid::Settings settings = Hoarding(owner);
    settings.stripe_cache_rows = raid::kMinStripeCacheRows;
    co_await owner.Configure(settings);
    co_await owner.client().WriteAll();
    co_await LoseTheJournal(owner);
    co_await owner.client().Run(PageWrites(10, 1, 100));
    EXPECT_FALSE(owner.array().Status().journal.lost.empty());
  });
  RunAndCut(machine, Verify);
  EXPECT_EQ(coverage_[Event::kForced], 1);
}

TEST_F(RareStatesTest, PagesLostWithTheJournalFailNoWrite) {
  Machine machine(ConfigurationOf(Level::kRaid5, 3, 256), {}, random_);
  RunAndCut(machine, [](Operator& owner) -> Task<> {
    raid::Settings settings = Hoarding(owner);
    settings.stripe_cache_rows = raid::kMinStripeCacheRows;
    settings.writeback.jobs = 1;
    co_await owner.Configure(settings);
    co_await owner.client().WriteAll();
    co_await LoseTheJournal(owner);
    // This client is allowed no error.
    co_await Client(owner.context().client_context(), owner.array())
        .Run(PageWrites(8, 4, 0));
    EXPECT_FALSE(owner.array().Status().journal.lost.empty());
  });
}

TEST_F(RareStatesTest, FillingAMirrorsGapRevivesNoRecordBeyondIt) {
  Machine machine(ConfigurationOf(Level::kRaid5, 3, 16, /*journals=*/2), {},
                  random_);
  RunAndCut(machine, [](Operator& owner) -> Task<> {
    co_await owner.Configure(Hoarding(owner));
    co_await owner.client().Run(PageWrites(3, 1, 0));
    FlushDisks(owner.drive_table());
  });
  // One lacks the last record, and the other only the one before it.
  const raid::JournalReport log = Examine(machine);
  ASSERT_EQ(log.data_entries, 3);
  const uint64_t head = log.tail_sector + log.used_bytes / io::kSectorSize;
  Erase(machine.drive_table.drives()[3].disk, head - 2 * kSectorsPerPage);
  Erase(machine.drive_table.drives()[4].disk, head - 4 * kSectorsPerPage);

  RunAndCut(machine, [](Operator& owner) { return owner.client().ReadAll(); });
  CheckWithEveryLoss(machine);
}

TEST_F(RareStatesTest, JournalThatCameBackStaysCurrentThroughAnyCut) {
  Machine failed(ConfigurationOf(Level::kRaid5, 3, 4), {}, random_);
  RunAndCut(failed, [](Operator& owner) -> Task<> {
    co_await owner.Configure(Hoarding(owner));
    co_await owner.client().Run(PageWrites(3, 1, 100));
  });
  // One cut falls while the members record its failure, and one while they take
  // it back.
  InjectionPoint outer;
  for (uint64_t first = 0; first == 0 || outer.tripped(); ++first) {
    Machine machine = failed;
    outer = {.point = first};
    RunAndCut(
        machine,
        [](Operator& owner) -> Task<> {
          owner.drive_table().drives().back().disk.faults().fail_next_write =
              true;
          co_await owner.client().Run(PageWrites(1, 1, 100));
        },
        &outer);
    for (uint64_t second = 20; second < 60; ++second) {
      Machine copy = machine;
      InjectionPoint inner{.point = second};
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
    Machine machine(ConfigurationOf(Level::kRaid5, 3, 16, /*journals=*/0), {},
                    random_);
    RunAndCut(machine, [](Operator& owner) -> Task<> {
      co_await owner.Configure({.sync = {.max_sector = 8 * kSectorsPerPage}});
      Drive& spare = owner.drive_table().NewDrive(DriveRole::kMember,
                                                  owner.context().random);
      co_await owner.Do(
          "add",
          owner.array().Add(owner.context().server_run.Attach(spare.disk)));
      co_await owner.Do("replace", owner.array().Replace(0, std::nullopt));
      co_await owner.context().loop.Sleep(absl::Minutes(1));
      co_await owner.client().Run(PageWrites(40, 4, 0));
    });
    RunAndCut(machine, Verify);
  }
}

TEST_F(RareStatesTest, RolesThatACutLeftInDisagreementAreSettled) {
  Machine whole(ConfigurationOf(Level::kRaid5, 3, 4), {}, random_);
  RunAndCut(whole, [](Operator& owner) { return owner.client().WriteAll(); });
  for (int cut = 0; cut < 400; ++cut) {
    Machine machine = whole;
    // The first cut leaves the event counts uneven, and the second falls while
    // they are levelled without one member.
    for (const bool degraded : {false, true}) {
      if (degraded) machine.drive_table.Lose(machine.drive_table.drives()[0]);
      InjectionPoint injection{.point = random_.Between(15, 35)};
      RunAndCut(
          machine, [](Operator& owner) { return owner.client().WriteAll(); },
          &injection);
    }
    machine.drive_table.drives()[0].away = false;
    RunAndCut(machine,
              [](Operator& owner) { return owner.client().ReadAll(); });
    RunAndCut(machine,
              [](Operator& owner) { return owner.client().ReadAll(); });
  }
}

TEST_F(RareStatesTest, CleanMarkThatReachedOneMemberIsGivenToAll) {
  InjectionPoint injection;
  for (uint64_t point = 0; point == 0 || injection.tripped(); ++point) {
    Machine machine(ConfigurationOf(Level::kRaid5, 3, 4, /*journals=*/0), {},
                    random_);
    injection = {.point = point};
    RunAndCut(
        machine,
        [](Operator& owner) -> Task<> {
          co_await owner.client().WriteAll();
          co_await owner.context().loop.Sleep(absl::Minutes(1));
        },
        &injection);
    RunAndCut(machine, [](Operator& owner) { return owner.Stop(); });
    CheckWithEveryLoss(machine);
  }
}

TEST_F(RareStatesTest, DurableZeroDoesNotLeanOnATrimInFlight) {
  for (int cut = 0; cut < 300; ++cut) {
    Machine machine(ConfigurationOf(Level::kPlain, 1, 4), {}, random_);
    RunAndCut(machine, [](Operator& owner) -> Task<> {
      co_await owner.client().WriteAll();
      ContentModel& model = owner.context().machine.model;
      io::TaskGroup trim(owner.context().loop);
      trim.Spawn(Trim(owner, {0, model.sectors()}));
      co_await owner.Pause(absl::Milliseconds(1));
      const ContentModel::Write zero =
          model.BeginWrite({0, model.sectors()}, ContentModel::Kind::kZero);
      EXPECT_TRUE((co_await owner.array().Zero(
                       0, zero.sectors.bytes(),
                       {.durability = io::Durability::kDurable}))
                      .ok());
      model.EndWrite(zero, ContentModel::Outcome::kDurable);
      owner.context().server_run.Cut();
      (co_await trim.Join()).IgnoreError();
    });
    RunAndCut(machine, Verify);
  }
}

TEST_F(RareStatesTest, RowThatCannotBeWrittenFailsNoWriteToItsNeighbours) {
  Machine machine(ConfigurationOf(Level::kRaid5, 4, 4), {}, random_);
  RunAndCut(machine, [](Operator& owner) { return owner.Stop(); });
  machine.drive_table.Lose(machine.drive_table.drives()[0]);
  // Row 1 is the second stripe of three pages.
  machine.unreadable.push_back({3 * kSectorsPerPage, 3 * kSectorsPerPage});
  RunAndCut(machine, [](Operator& owner) -> Task<> {
    io::SimulatedDisk& disk = owner.drive_table().drives()[1].disk;
    const auto superblock =
        co_await raid::ReadSuperblock(*owner.context().server_run.Attach(disk));
    for (int round = 0; round < 50; ++round) {
      disk.faults().bad_page = superblock->data_offset / kSectorsPerPage + 1;
      co_await owner.client().Run(PageWrites(4, 4, 0));
    }
  });
}

}  // namespace

}  // namespace nbdraid::crashtest
