#ifndef NBDRAID_TOOLS_CRASHTEST_PROBE_H_
#define NBDRAID_TOOLS_CRASHTEST_PROBE_H_

#include <cstddef>
#include <vector>

#include "io/loop.h"
#include "io/task.h"
#include "tools/crashtest/dice.h"
#include "tools/crashtest/report.h"
#include "tools/crashtest/site.h"

namespace nbdraid::crashtest {

// One more thing that could go wrong after a cut. It is tried on a copy.
struct Probe {
  std::vector<size_t> lost;  // Places in the roster.
  StartMode mode;
};

// Every loss that the array should survive: each member, each two in RAID 6,
// and each journal. Of a wide array's members it takes a sample.
std::vector<Probe> ListProbes(Site& site, bool members_only, Dice& dice);

// Assembles what is left, and reads all of it before and after replay.
io::Task<> RunProbe(io::Loop& loop, Dice& dice, Report& report, Site site,
                    Probe probe);

// Counts what a cut has left in a journal.
io::Task<> SurveyLog(io::Loop& loop, Dice& dice, Report& report, Disk journal);

}  // namespace nbdraid::crashtest

#endif  // NBDRAID_TOOLS_CRASHTEST_PROBE_H_
