#ifndef NBDRAID_TESTS_RECOVERY_RECOVERY_TEST_H_
#define NBDRAID_TESTS_RECOVERY_RECOVERY_TEST_H_

#include <cstdint>
#include <memory>
#include <utility>

#include "gtest/gtest.h"
#include "raid/start.h"
#include "tools/crashtest/array/machine.h"
#include "tools/crashtest/array/operator.h"
#include "tools/crashtest/array/probe.h"
#include "tools/crashtest/simulation/watched_loop.h"

namespace nbdraid::crashtest {

using Script = io::Task<> (*)(Operator&);

inline ArrayConfiguration ConfigurationOf(raid::Level level, int members,
                                          uint64_t rows, int journals = 1) {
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

inline RequestMix PageWrites(uint64_t requests, uint64_t depth, uint64_t fua) {
  return {.requests = requests,
          .depth = depth,
          .unit = raid::kSectorsPerPage,
          .longest = raid::kSectorsPerPage,
          .fua = fua};
}

// The content model never hears its answer, so it may or may not take effect.
inline io::Task<absl::Status> Trim(Operator& owner, Sectors sectors) {
  owner.context().machine.model.BeginWrite(sectors, ContentModel::Kind::kTrim);
  return owner.array().Trim(sectors.offset(), sectors.bytes(),
                            io::Durability::kVolatile);
}

// Makes durable all that the disks have, behind the array's back.
inline void FlushDisks(DriveTable& drive_table) {
  for (Drive& drive : drive_table.drives()) {
    drive.disk.EndFlush(drive.disk.BeginFlush(), /*succeeded=*/true);
  }
}

class RecoveryTest : public ::testing::Test {
 protected:
  void TearDown() override { EXPECT_EQ(report_.failure().value_or(""), ""); }

  // Starts the array, runs the script and cuts the power, or does so earlier at
  // the tripwire.
  void RunAndCut(Machine& machine, Script script,
                 InjectionPoint* injection = nullptr) {
    ServerRun server_run(loop_, random_, report_, {.injection = injection});
    loop_.RunWatched(
        Play({loop_, random_, report_, server_run, machine}, script));
    machine.Crash(/*kill=*/false, random_, report_);
  }

  static io::Task<> Play(RunContext context, Script script) {
    const std::unique_ptr<tools::Stack> stack = co_await Start(context, {});
    if (stack == nullptr) co_return;
    Operator owner(context, *stack);
    context.server_run.OnCut([&] { owner.Observe(); });
    co_await script(owner);
    context.server_run.Cut();
    co_await owner.Stop();
  }

  static io::Task<> Verify(Operator& owner) {
    co_await owner.client().ReadAll();
    co_await owner.CheckParity();
    co_await owner.client().ReadAll();
  }

  void CheckWithEveryLoss(Machine& machine) {
    if (machine.created) {
      for (const Probe& probe :
           ListProbes(machine, /*members_only=*/false, random_)) {
        loop_.RunWatched(RunProbe(loop_, random_, report_, machine, probe));
      }
    }
    RunAndCut(machine, Verify);
  }

  void CutAtEveryPoint(const ArrayConfiguration& config, Script script) {
    InjectionPoint injection;
    for (uint64_t point = 0;
         (point == 0 || injection.tripped()) && !report_.failure(); ++point) {
      random_ = io::RandomSource(1);
      injection = {.point = point};
      Machine machine(config, {}, random_);
      RunAndCut(machine, script, &injection);
      CheckWithEveryLoss(machine);
    }
    EXPECT_GT(injection.point, 10);
  }

  raid::StartedArray Assemble(Machine& machine, ServerRun& server_run,
                              raid::StartOptions start) {
    raid::AssembleOptions options;
    for (Drive& drive : machine.drive_table.drives())
      options.devices.push_back(server_run.Attach(drive.disk));
    return loop_.RunWatched(
        raid::AssembleArray(loop_, std::move(options), std::move(start)));
  }

  raid::JournalReport Examine(Machine& machine) {
    ServerRun server_run(loop_, random_, report_, {});
    return loop_
        .RunWatched(raid::ExamineJournal(
            loop_, server_run.Attach(machine.drive_table.drives().back().disk)))
        .value();
  }

  raid::Superblock SuperblockOf(io::SimulatedDisk& disk) {
    ServerRun server_run(loop_, random_, report_, {});
    return loop_.RunWatched(raid::ReadSuperblock(*server_run.Attach(disk)))
        .value();
  }

  // Zeros a sector of a journal's ring, behind the array's back.
  void Erase(io::SimulatedDisk& journal, uint64_t ring_sector) {
    const uint64_t ring = SuperblockOf(journal).data_offset;
    const io::DiskChange zeros =
        io::DiskChange::Zeros((ring + ring_sector) * io::kSectorSize,
                              io::kSectorSize, /*as_hole=*/false);
    journal.EndWrite(journal.BeginWrite(zeros), io::Durability::kDurable);
  }

  Coverage coverage_;
  Report report_{coverage_, /*verbose=*/false};
  WatchedLoop loop_;
  io::RandomSource random_{1};
};

}  // namespace nbdraid::crashtest

#endif  // NBDRAID_TESTS_RECOVERY_RECOVERY_TEST_H_
