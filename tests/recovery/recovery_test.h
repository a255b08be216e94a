#ifndef NBDRAID_TESTS_RECOVERY_RECOVERY_TEST_H_
#define NBDRAID_TESTS_RECOVERY_RECOVERY_TEST_H_

#include <cstdint>
#include <memory>
#include <utility>

#include "gtest/gtest.h"
#include "raid/start.h"
#include "tools/crashtest/operator.h"
#include "tools/crashtest/probe.h"
#include "tools/crashtest/site.h"
#include "tools/crashtest/watched_loop.h"

namespace nbdraid::crashtest {

using Script = io::Task<> (*)(Operator&);

inline Shape ShapeOf(raid::Level level, int members, uint64_t rows,
                     int journals = 1) {
  return {.geometry = {.level = level,
                       .members = members,
                       .chunk_bytes = io::kPageSize,
                       .rows = rows},
          .journals = journals,
          .journal_bytes = raid::kMinJournalBytes};
}

// Holds data in the log for as long as it can.
inline raid::Settings Hoarding(Operator& owner) {
  return {.journal_mode = raid::JournalMode::kWriteBack,
          .dirty_limit = owner.array().Status().journal.size_bytes,
          .writeback = {.high_watermark = 100, .running = false}};
}

inline Load PageWrites(uint64_t requests, uint64_t depth, uint64_t fua) {
  return {.requests = requests,
          .depth = depth,
          .unit = raid::kSectorsPerPage,
          .longest = raid::kSectorsPerPage,
          .fua = fua};
}

// The ledger never hears its answer, so it may or may not take effect.
inline io::Task<absl::Status> Trim(Operator& owner, Sectors sectors) {
  owner.stage().site.ledger.BeginWrite(sectors, Ledger::Kind::kTrim);
  return owner.array().Trim(sectors.offset(), sectors.bytes(),
                            io::Durability::kVolatile);
}

// Makes durable all that the disks have, behind the array's back.
inline void FlushDisks(Roster& roster) {
  for (Drive& drive : roster.drives()) {
    drive.disk.EndFlush(drive.disk.BeginFlush(), /*succeeded=*/true);
  }
}

class RecoveryTest : public ::testing::Test {
 protected:
  void TearDown() override { EXPECT_EQ(report_.failure().value_or(""), ""); }

  // Starts the array, runs the script and cuts the power, or does so earlier at
  // the tripwire.
  void RunAndCut(Site& site, Script script, Tripwire* tripwire = nullptr) {
    Boot boot(loop_, dice_, report_, {.tripwire = tripwire});
    loop_.RunWatched(Play({loop_, dice_, report_, boot, site}, script));
    site.Crash(/*kill=*/false, dice_, report_);
  }

  static io::Task<> Play(Stage stage, Script script) {
    const std::unique_ptr<tools::Stack> stack = co_await Start(stage, {});
    if (stack == nullptr) co_return;
    Operator owner(stage, *stack);
    stage.boot.OnCut([&] { owner.Observe(); });
    co_await script(owner);
    stage.boot.Cut();
    co_await owner.Stop();
  }

  static io::Task<> Verify(Operator& owner) {
    co_await owner.client().ReadAll();
    co_await owner.CheckParity();
    co_await owner.client().ReadAll();
  }

  void CheckWithEveryLoss(Site& site) {
    if (site.created) {
      for (const Probe& probe :
           ListProbes(site, /*members_only=*/false, dice_)) {
        loop_.RunWatched(RunProbe(loop_, dice_, report_, site, probe));
      }
    }
    RunAndCut(site, Verify);
  }

  void CutAtEveryPoint(const Shape& shape, Script script) {
    Tripwire tripwire;
    for (uint64_t point = 0;
         (point == 0 || tripwire.tripped()) && !report_.failure(); ++point) {
      dice_ = Dice(1);
      tripwire = {.point = point};
      Site site(shape, {}, dice_);
      RunAndCut(site, script, &tripwire);
      CheckWithEveryLoss(site);
    }
    EXPECT_GT(tripwire.point, 10);
  }

  raid::StartedArray Assemble(Site& site, Boot& boot,
                              raid::StartOptions start) {
    raid::AssembleOptions options;
    for (Drive& drive : site.roster.drives())
      options.devices.push_back(boot.Attach(drive.disk));
    return loop_.RunWatched(
        raid::AssembleArray(loop_, std::move(options), std::move(start)));
  }

  raid::JournalReport Examine(Site& site) {
    Boot boot(loop_, dice_, report_, {});
    return loop_
        .RunWatched(raid::ExamineJournal(
            loop_, boot.Attach(site.roster.drives().back().disk)))
        .value();
  }

  raid::Superblock SuperblockOf(Disk& disk) {
    Boot boot(loop_, dice_, report_, {});
    return loop_.RunWatched(raid::ReadSuperblock(*boot.Attach(disk))).value();
  }

  // Zeros a sector of a journal's ring, behind the array's back.
  void Erase(Disk& journal, uint64_t ring_sector) {
    const uint64_t ring = SuperblockOf(journal).data_offset;
    const Change zeros = Change::Zeros((ring + ring_sector) * io::kSectorSize,
                                       io::kSectorSize, /*as_hole=*/false);
    journal.EndWrite(journal.BeginWrite(zeros), io::Durability::kDurable);
  }

  Coverage coverage_;
  Report report_{coverage_, /*verbose=*/false};
  WatchedLoop loop_;
  Dice dice_{1};
};

}  // namespace nbdraid::crashtest

#endif  // NBDRAID_TESTS_RECOVERY_RECOVERY_TEST_H_
