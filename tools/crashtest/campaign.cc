#include "tools/crashtest/campaign.h"

#include "tools/crashtest/real_trial.h"
#include "tools/crashtest/report.h"

namespace nbdraid::crashtest {
namespace {

// A sweep has some hundreds of points, each of them a few cuts.
constexpr uint64_t kSeedsPerSweep = 200;

Mode ModeOf(const Campaign& campaign, uint64_t seed) {
  if (campaign.mode != Mode::kMixed) return campaign.mode;
  if (campaign.journals != Journals::kVaried || campaign.scenario != nullptr)
    return Mode::kRandom;
  if (seed % kSeedsPerSweep == 10) return Mode::kEveryCut;
  return seed % kSeedsPerSweep == 20 ? Mode::kEveryFault : Mode::kRandom;
}

// False if it failed.
bool RunOne(const Campaign& one, Tripwire* tripwire, const Herald& herald,
            Outcome& outcome) {
  if (herald) herald(one, outcome);
  Report report(outcome.coverage, one.verbose);
  const TrialOptions options{.seed = one.seed,
                             .journals = one.journals,
                             .defects = one.defects,
                             .scenario = one.scenario,
                             .save_in = one.save_in,
                             .tripwire = tripwire};
  if (one.mode == Mode::kReal) {
    RunRealTrial(options, report);
  } else {
    RunTrial(options, report);
  }
  if (report.failure()) outcome.failures.push_back({*report.failure(), one});
  return !report.failure();
}

void Sweep(Campaign one, const Herald& herald, Outcome& outcome) {
  const bool cuts = one.mode == Mode::kEveryCut;
  const bool single = one.point.has_value();
  for (uint64_t point = one.point.value_or(0);; ++point) {
    one.point = point;
    Tripwire tripwire{
        .effect = cuts ? Tripwire::Effect::kCut : Tripwire::Effect::kFault,
        .point = point};
    if (!RunOne(one, &tripwire, herald, outcome) || !tripwire.tripped()) return;
    outcome.coverage.Count(cuts ? Event::kSweptCut : Event::kSweptFault);
    if (single) return;
  }
}

}  // namespace

Outcome RunCampaign(const Campaign& campaign, const Herald& herald) {
  Outcome outcome;
  const auto done = [&] {
    if (!outcome.failures.empty() && !campaign.keep_going) return true;
    return campaign.arrays ? outcome.arrays >= *campaign.arrays
                           : outcome.coverage[Event::kCut] >= campaign.cuts;
  };
  for (; !done(); ++outcome.arrays) {
    Campaign one = campaign;
    one.seed += outcome.arrays;
    one.mode = ModeOf(campaign, one.seed);
    one.arrays = 1;
    if (one.mode == Mode::kEveryCut || one.mode == Mode::kEveryFault) {
      Sweep(one, herald, outcome);
    } else {
      RunOne(one, nullptr, herald, outcome);
    }
  }
  return outcome;
}

}  // namespace nbdraid::crashtest
