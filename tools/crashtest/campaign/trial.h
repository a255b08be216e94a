#ifndef NBDRAID_TOOLS_CRASHTEST_CAMPAIGN_TRIAL_H_
#define NBDRAID_TOOLS_CRASHTEST_CAMPAIGN_TRIAL_H_

#include <cstdint>
#include <string>

#include "tools/crashtest/array/drive_table.h"
#include "tools/crashtest/simulation/report.h"
#include "tools/crashtest/simulation/server_run.h"

namespace nbdraid::crashtest {

struct Scenario;

enum class Journals : uint8_t {
  kVaried,
  // These two run the same sound arrays and loads, with power cuts alone, and
  // both are held to what a journal promises.
  kAlways,
  kNever,
};

struct TrialOptions {
  uint64_t seed = 1;
  Journals journals = Journals::kVaried;
  Defects defects;
  // If set, nothing but cuts and this befalls the array.
  const Scenario* scenario = nullptr;
  // If set, the disks are saved under it as the last cut leaves them.
  std::string save_in;
  // Makes it a short script that is checked with every loss of members.
  InjectionPoint* injection = nullptr;
};

// The life of one simulated array: it is created, and then used, cut off and
// checked, over and over, until the report has a failure. It aborts if the
// array stops making progress.
void RunTrial(const TrialOptions& options, Report& report);

}  // namespace nbdraid::crashtest

#endif  // NBDRAID_TOOLS_CRASHTEST_CAMPAIGN_TRIAL_H_
