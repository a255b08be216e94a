#ifndef NBDRAID_TOOLS_CRASHTEST_ARRAY_PROBE_H_
#define NBDRAID_TOOLS_CRASHTEST_ARRAY_PROBE_H_

#include <cstddef>
#include <vector>

#include "io/loop.h"
#include "io/random_source.h"
#include "io/task.h"
#include "tools/crashtest/array/machine.h"
#include "tools/crashtest/simulation/report.h"

namespace nbdraid::crashtest {

// One more thing that could go wrong after a cut. It is tried on a copy.
struct Probe {
  std::vector<size_t> lost;  // Places in the drive table.
  StartMode mode;
};

// Every loss that the array should survive: each member, each two in RAID 6,
// and each journal. Of a wide array's members it takes a sample.
std::vector<Probe> ListProbes(Machine& machine, bool members_only,
                              io::RandomSource& random);

// Assembles what is left, and reads all of it before and after replay.
io::Task<> RunProbe(io::Loop& loop, io::RandomSource& random, Report& report,
                    Machine machine, Probe probe);

// Counts what a cut has left in a journal.
io::Task<> SurveyLog(io::Loop& loop, io::RandomSource& random, Report& report,
                     io::SimulatedDisk journal);

}  // namespace nbdraid::crashtest

#endif  // NBDRAID_TOOLS_CRASHTEST_ARRAY_PROBE_H_
