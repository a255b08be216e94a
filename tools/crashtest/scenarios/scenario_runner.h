#ifndef NBDRAID_TOOLS_CRASHTEST_SCENARIOS_SCENARIO_RUNNER_H_
#define NBDRAID_TOOLS_CRASHTEST_SCENARIOS_SCENARIO_RUNNER_H_

#include <cstdint>
#include <functional>
#include <optional>
#include <vector>

#include "absl/time/time.h"
#include "io/loop.h"
#include "io/task.h"
#include "raid/format/superblock.h"
#include "tools/crashtest/array/machine.h"
#include "tools/crashtest/array/operator.h"

namespace nbdraid::crashtest {

// A copy of a machine on which a scenario is played, over several runs. It can
// be copied in turn.
struct ScenarioRunner {
  using Step = std::function<io::Task<>(Operator&)>;
  enum class End : uint8_t { kStop, kCut, kEither };

  // One run: it starts the array, plays the step, and ends with a power cut or
  // a kill, which a stop may precede. That may come sooner, after `cut_after`
  // requests. False if the array did not start.
  io::Task<bool> Run(Step step, End end,
                     std::optional<uint64_t> cut_after = std::nullopt);
  // The same, but the assembly may be refused.
  io::Task<bool> Try(Step step, End end);

  std::vector<Drive*> Trusted(DriveRole role) {
    return machine.drive_table.Select(role, DriveState::kTrusted);
  }
  Drive& Named(const Drive& namesake);

  io::Loop& loop;
  io::RandomSource& random;
  Report& report;
  Machine machine;
  StartMode mode{.journal_is_back = true};
};

// What many steps do. After a cut, each does nothing.

// Draws new settings.
io::Task<> Tune(Operator& owner);
// Has the journal, if there is one, keep what is written for as long as it can.
io::Task<> DelayWriteBack(Operator& owner);
// Runs a load.
io::Task<> Work(Operator& owner);
io::Task<> TuneAndWork(Operator& owner);
// Runs a load that leaves data in the log, with or without its parity.
io::Task<> FillLog(Operator& owner);
// Reads everything from the array itself, where no cache can hide a loss. No
// error is fair.
io::Task<> ReadStrictly(Operator& owner);
// Lets time pass. False after a cut.
io::Task<bool> Wait(Operator& owner, absl::Duration time);
// Now and then has a cut fall in what follows.
void RiskCut(Operator& owner);

Sectors PageSectors(uint64_t page);
// Reads a disk's superblock behind the array's back, whatever its faults.
io::Task<raid::Superblock> Peek(ScenarioRunner& runner, const Drive& drive);
// Where a member keeps a row, in bytes.
io::Task<uint64_t> OffsetOf(ScenarioRunner& runner, const Drive& member,
                            raid::Row row);

}  // namespace nbdraid::crashtest

#endif  // NBDRAID_TOOLS_CRASHTEST_SCENARIOS_SCENARIO_RUNNER_H_
