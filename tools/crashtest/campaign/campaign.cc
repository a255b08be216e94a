#include "tools/crashtest/campaign/campaign.h"

#include "tools/crashtest/campaign/real_trial.h"
#include "tools/crashtest/simulation/report.h"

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
bool RunOne(const Campaign& one, InjectionPoint* injection,
            const ProgressCallback& progress, Outcome& outcome) {
  if (progress) progress(one, outcome);
  Report report(outcome.coverage, one.verbose);
  const TrialOptions options{.seed = one.seed,
                             .journals = one.journals,
                             .defects = one.defects,
                             .scenario = one.scenario,
                             .save_in = one.save_in,
                             .injection = injection};
  if (one.mode == Mode::kReal) {
    RunRealTrial(options, report);
  } else {
    RunTrial(options, report);
  }
  if (report.failure()) outcome.failures.push_back({*report.failure(), one});
  return !report.failure();
}

void Sweep(Campaign one, const ProgressCallback& progress, Outcome& outcome) {
  const bool cuts = one.mode == Mode::kEveryCut;
  const bool single = one.point.has_value();
  for (uint64_t point = one.point.value_or(0);; ++point) {
    one.point = point;
    InjectionPoint injection{.effect = cuts ? InjectionPoint::Effect::kCut
                                            : InjectionPoint::Effect::kFault,
                             .point = point};
    if (!RunOne(one, &injection, progress, outcome) || !injection.tripped())
      return;
    outcome.coverage.Count(cuts ? Event::kSweptCut : Event::kSweptFault);
    if (single) return;
  }
}

}  // namespace

Outcome RunCampaign(const Campaign& campaign,
                    const ProgressCallback& progress) {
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
      Sweep(one, progress, outcome);
    } else {
      RunOne(one, nullptr, progress, outcome);
    }
  }
  return outcome;
}

}  // namespace nbdraid::crashtest
