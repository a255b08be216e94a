#include "tools/crashtest/campaign/trial.h"

#include <algorithm>
#include <memory>
#include <optional>
#include <utility>
#include <vector>

#include "absl/strings/str_cat.h"
#include "tools/crashtest/array/machine.h"
#include "tools/crashtest/array/probe.h"
#include "tools/crashtest/campaign/images.h"
#include "tools/crashtest/campaign/run_driver.h"
#include "tools/crashtest/scenarios/scenarios.h"
#include "tools/crashtest/simulation/watched_loop.h"

namespace nbdraid::crashtest {
namespace {

constexpr uint64_t kRunsPerScenario = 8;

ArrayConfiguration DrawConfiguration(const TrialOptions& options,
                                     io::RandomSource& random) {
  while (true) {
    ArrayConfiguration config = ArrayConfiguration::Draw(random);
    if (options.injection != nullptr &&
        (config.geometry.members > 6 || config.geometry.array_pages() > 64)) {
      continue;
    }
    if (options.scenario != nullptr && !options.scenario->fits(config))
      continue;
    if (options.journals == Journals::kVaried) return config;
    if (!config.plain())
      return config.Sound(/*journal=*/options.journals == Journals::kAlways);
  }
}

class Trial {
 public:
  Trial(const TrialOptions& options, Report& report)
      : options_(options),
        report_(report),
        loop_(options.seed),
        random_(options.seed),
        machine_(DrawConfiguration(options, random_), options.defects,
                 random_) {}

  void Run() {
    report_.Trace("seed %d: %s", options_.seed, machine_.config.ToString());
    for (int server_run = 0; server_run < ServerRuns() && !report_.failure();
         ++server_run) {
      report_.Trace("--- boot %d", server_run);
      RunServer(Script::kLoad);
      if (report_.failure()) return;
      if (machine_.created) ProbeCopies();
      if (machine_.created) PlayScenario();
      PrepareNextRun();
    }
    Save();
    // A fault or a cut can take up to one run, and the last word is a check.
    for (int tries = 0; tries < 3 && !report_.failure(); ++tries) {
      report_.Trace("--- last boot");
      if (RunServer(Script::kCheck)) return;
      PrepareNextRun();
    }
  }

 private:
  bool varied() const { return options_.journals == Journals::kVaried; }

  int ServerRuns() const {
    if (options_.injection != nullptr) return 2;
    if (machine_.config.geometry.array_bytes() > io::kMiB) return 16;
    return machine_.config.wide() ? 30 : 100;
  }

  // True if the script ran to its end.
  bool RunServer(Script script) {
    ServerRun server_run(loop_, random_, report_,
                         {.injection = options_.injection});
    RunDriver driver(
        {loop_, random_, report_, server_run, machine_},
        {.script = script,
         .brief = options_.injection != nullptr,
         .with_incidents = varied() && options_.scenario == nullptr,
         .after_cut_in_start = cut_in_start_});
    const bool finished = loop_.RunWatched(driver.Run());
    if (report_.failure()) return false;
    cut_in_start_ = driver.cut_in_start();
    if (script == Script::kLoad || !finished) Crash();
    return finished;
  }

  void Crash() {
    const bool kill = varied() && random_.OneIn(5) && machine_.CanBeKilled();
    machine_.Crash(kill, random_, report_);
  }

  void Save() {
    if (options_.save_in.empty() || report_.failure()) return;
    const absl::Status status =
        SaveImages(machine_.drive_table,
                   absl::StrCat(options_.save_in, "/", options_.seed));
    if (!status.ok()) report_.Fail("%s", status.message());
  }

  void ProbeCopies() {
    machine_.drive_table.ShuffleDoubted(random_);
    const std::vector<Drive*> journals =
        machine_.drive_table.Select(DriveRole::kJournal, DriveState::kTrusted);
    if (!journals.empty()) {
      loop_.RunWatched(
          SurveyLog(loop_, random_, report_, journals.front()->disk));
    }
    std::vector<Probe> probes =
        ListProbes(machine_, /*members_only=*/!varied(), random_);
    if (options_.injection == nullptr) probes = {random_.Pick(probes)};
    for (const Probe& probe : probes) {
      if (!report_.failure())
        loop_.RunWatched(RunProbe(loop_, random_, report_, machine_, probe));
    }
  }

  void PlayScenario() {
    if (!varied() || options_.injection != nullptr || report_.failure() ||
        machine_.overwrote || !random_.OneIn(kRunsPerScenario)) {
      return;
    }
    const Scenario& scenario = options_.scenario != nullptr
                                   ? *options_.scenario
                                   : DrawScenario(machine_.config, random_);
    loop_.RunWatched(RunScenario(scenario, loop_, random_, report_, machine_));
  }

  // Now and then the array itself, and not a copy, goes on without a disk.
  void PrepareNextRun() {
    DriveTable& drive_table = machine_.drive_table;
    if (!machine_.created || !varied() || options_.injection != nullptr ||
        machine_.needs_repair) {
      return;
    }
    const std::vector<Drive*> journals =
        drive_table.Select(DriveRole::kJournal, DriveState::kTrusted);
    if (drive_table.redundancy() > 0 &&
        random_.OneIn(drive_table.in_sync() ? 40 : 200)) {
      drive_table.Lose(*random_.Pick(
          drive_table.Select(DriveRole::kMember, DriveState::kTrusted)));
    } else if (!journals.empty() &&
               random_.OneIn(journals.size() == 1 ? 200 : 30)) {
      drive_table.Lose(*random_.Pick(journals));
    }
    // A cache that sits a run out must not serve what it held before.
    for (Drive* cache :
         drive_table.Select(DriveRole::kCache, DriveState::kJoining))
      cache->away = random_.OneIn(8);
  }

  const TrialOptions options_;
  Report& report_;
  WatchedLoop loop_;
  io::RandomSource random_;
  Machine machine_;
  bool cut_in_start_ = false;
};

}  // namespace

void RunTrial(const TrialOptions& options, Report& report) {
  Trial(options, report).Run();
}

}  // namespace nbdraid::crashtest
