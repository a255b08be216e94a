#ifndef NBDRAID_TOOLS_CRASHTEST_CAMPAIGN_CAMPAIGN_H_
#define NBDRAID_TOOLS_CRASHTEST_CAMPAIGN_CAMPAIGN_H_

#include <cstdint>
#include <functional>
#include <optional>
#include <string>
#include <vector>

#include "tools/crashtest/array/drive_table.h"
#include "tools/crashtest/campaign/trial.h"
#include "tools/crashtest/simulation/coverage.h"

namespace nbdraid::crashtest {

enum class Mode : uint8_t {
  kMixed,  // Mostly kRandom, with some of the next two.
  kRandom,
  kEveryCut,    // A short script, cut at each of its I/Os in turn.
  kEveryFault,  // The same, with that I/O failing.
  kReal,
};

// A run of many arrays, each from a seed of its own.
struct Campaign {
  Mode mode = Mode::kMixed;
  uint64_t seed = 1;  // The first array's. The others' follow it.
  // It ends with the array that reaches either count.
  uint64_t cuts = 20'000;
  std::optional<uint64_t> arrays;
  std::optional<uint64_t> point;  // The only I/O that a sweep tries.
  Journals journals = Journals::kVaried;
  Defects defects;
  const Scenario* scenario = nullptr;  // The only one to be played.
  std::string save_in;
  bool keep_going = false;
  bool verbose = false;
};

struct Failure {
  std::string message;
  Campaign replay;
};

struct Outcome {
  uint64_t arrays = 0;
  Coverage coverage;
  std::vector<Failure> failures;
};

// Hears of each array before it runs, with the campaign that is just that one.
using ProgressCallback =
    std::function<void(const Campaign& next, const Outcome& so_far)>;

Outcome RunCampaign(const Campaign& campaign,
                    const ProgressCallback& progress = nullptr);

}  // namespace nbdraid::crashtest

#endif  // NBDRAID_TOOLS_CRASHTEST_CAMPAIGN_CAMPAIGN_H_
