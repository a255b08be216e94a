#include "tools/crashtest/trial.h"

#include <algorithm>
#include <memory>
#include <optional>
#include <utility>
#include <vector>

#include "absl/strings/str_cat.h"
#include "tools/crashtest/images.h"
#include "tools/crashtest/probe.h"
#include "tools/crashtest/scenarios/scenarios.h"
#include "tools/crashtest/session.h"
#include "tools/crashtest/site.h"
#include "tools/crashtest/watched_loop.h"

namespace nbdraid::crashtest {
namespace {

constexpr uint64_t kBootsPerScenario = 8;

Shape DrawShape(const TrialOptions& options, Dice& dice) {
  while (true) {
    Shape shape = Shape::Draw(dice);
    if (options.tripwire != nullptr &&
        (shape.geometry.members > 6 || shape.geometry.array_pages() > 64)) {
      continue;
    }
    if (options.scenario != nullptr && !options.scenario->fits(shape)) continue;
    if (options.journals == Journals::kVaried) return shape;
    if (!shape.plain())
      return shape.Sound(/*journal=*/options.journals == Journals::kAlways);
  }
}

class Trial {
 public:
  Trial(const TrialOptions& options, Report& report)
      : options_(options),
        report_(report),
        loop_(options.seed),
        dice_(options.seed),
        site_(DrawShape(options, dice_), options.defects, dice_) {}

  void Run() {
    report_.Trace("seed %d: %s", options_.seed, site_.shape.ToString());
    for (int boot = 0; boot < Boots() && !report_.failure(); ++boot) {
      report_.Trace("--- boot %d", boot);
      RunBoot(Script::kLoad);
      if (report_.failure()) return;
      if (site_.created) ProbeCopies();
      if (site_.created) PlayScenario();
      PrepareNextBoot();
    }
    Save();
    // A fault or a cut can take up to one boot, and the last word is a check.
    for (int tries = 0; tries < 3 && !report_.failure(); ++tries) {
      report_.Trace("--- last boot");
      if (RunBoot(Script::kCheck)) return;
      PrepareNextBoot();
    }
  }

 private:
  bool varied() const { return options_.journals == Journals::kVaried; }

  int Boots() const {
    if (options_.tripwire != nullptr) return 2;
    if (site_.shape.geometry.array_bytes() > io::kMiB) return 16;
    return site_.shape.wide() ? 30 : 100;
  }

  // True if the script ran to its end.
  bool RunBoot(Script script) {
    Boot boot(loop_, dice_, report_, {.tripwire = options_.tripwire});
    Session session({loop_, dice_, report_, boot, site_},
                    {.script = script,
                     .brief = options_.tripwire != nullptr,
                     .with_stories = varied() && options_.scenario == nullptr,
                     .after_cut_in_start = cut_in_start_});
    const bool finished = loop_.RunWatched(session.Run());
    if (report_.failure()) return false;
    cut_in_start_ = session.cut_in_start();
    if (script == Script::kLoad || !finished) Crash();
    return finished;
  }

  void Crash() {
    const bool kill = varied() && dice_.OneIn(5) && site_.CanBeKilled();
    site_.Crash(kill, dice_, report_);
  }

  void Save() {
    if (options_.save_in.empty() || report_.failure()) return;
    const absl::Status status = SaveImages(
        site_.roster, absl::StrCat(options_.save_in, "/", options_.seed));
    if (!status.ok()) report_.Fail("%s", status.message());
  }

  void ProbeCopies() {
    site_.roster.ShuffleDoubted(dice_);
    const std::vector<Drive*> journals =
        site_.roster.Select(Use::kJournal, Standing::kTrusted);
    if (!journals.empty()) {
      loop_.RunWatched(
          SurveyLog(loop_, dice_, report_, journals.front()->disk));
    }
    std::vector<Probe> probes =
        ListProbes(site_, /*members_only=*/!varied(), dice_);
    if (options_.tripwire == nullptr) probes = {dice_.Pick(probes)};
    for (const Probe& probe : probes) {
      if (!report_.failure())
        loop_.RunWatched(RunProbe(loop_, dice_, report_, site_, probe));
    }
  }

  void PlayScenario() {
    if (!varied() || options_.tripwire != nullptr || report_.failure() ||
        !dice_.OneIn(kBootsPerScenario)) {
      return;
    }
    const Scenario& scenario = options_.scenario != nullptr
                                   ? *options_.scenario
                                   : DrawScenario(site_.shape, dice_);
    loop_.RunWatched(RunScenario(scenario, loop_, dice_, report_, site_));
  }

  // Now and then the array itself, and not a copy, goes on without a disk.
  void PrepareNextBoot() {
    Roster& roster = site_.roster;
    if (!site_.created || !varied() || options_.tripwire != nullptr ||
        site_.needs_repair) {
      return;
    }
    const std::vector<Drive*> journals =
        roster.Select(Use::kJournal, Standing::kTrusted);
    if (roster.redundancy() > 0 && dice_.OneIn(roster.in_sync() ? 40 : 200)) {
      roster.Lose(*dice_.Pick(roster.Select(Use::kMember, Standing::kTrusted)));
    } else if (!journals.empty() &&
               dice_.OneIn(journals.size() == 1 ? 200 : 30)) {
      roster.Lose(*dice_.Pick(journals));
    }
    // A cache that sits a boot out must not serve what it held before.
    for (Drive* cache : roster.Select(Use::kCache, Standing::kJoining))
      cache->away = dice_.OneIn(8);
  }

  const TrialOptions options_;
  Report& report_;
  WatchedLoop loop_;
  Dice dice_;
  Site site_;
  bool cut_in_start_ = false;
};

}  // namespace

void RunTrial(const TrialOptions& options, Report& report) {
  Trial(options, report).Run();
}

}  // namespace nbdraid::crashtest
