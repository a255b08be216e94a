#include "tools/crashtest/campaign/real_trial.h"

#include <unistd.h>

#include <csignal>
#include <string>
#include <utility>
#include <vector>

#include "absl/strings/str_cat.h"
#include "io/status_macros.h"
#include "io/sync.h"
#include "io/system/signals.h"
#include "io/system/system_loop.h"
#include "tools/crashtest/array/machine.h"
#include "tools/crashtest/array/probe.h"
#include "tools/crashtest/checker/client.h"
#include "tools/crashtest/real/real_array.h"
#include "tools/crashtest/real/scratch_directory.h"

namespace nbdraid::crashtest {
namespace {

using io::Task;

constexpr int kCutsPerArray = 10;
constexpr ServerRun::Options kRealBoot{.slowest_microseconds = 500};

// The seeds take the levels in turn, since a real run has few arrays.
ArrayConfiguration DrawConfiguration(const TrialOptions& options,
                                     io::RandomSource& random) {
  const auto level = static_cast<raid::Level>(4 + options.seed % 3);
  while (true) {
    ArrayConfiguration config = ArrayConfiguration::Draw(random);
    if (config.geometry.level != level || config.geometry.members > 8) continue;
    config.block_size = io::kSectorSize;
    return config.Sound(/*journal=*/options.journals != Journals::kNever);
  }
}

class RealTrial {
 public:
  RealTrial(io::SystemLoop& loop, ScratchDirectory scratch,
            const TrialOptions& options, Report& report)
      : loop_(loop),
        scratch_(std::move(scratch)),
        report_(report),
        random_(options.seed),
        machine_(DrawConfiguration(options, random_), options.defects,
                 random_) {}

  Task<> Run() {
    report_.Trace("%s", machine_.config.ToString());
    for (int cut = 0; cut < kCutsPerArray && !report_.failure(); ++cut) {
      co_await RunServer();
      if (report_.failure()) co_return;
      machine_.Crash(/*kill=*/has_journal() && random_.OneIn(5), random_,
                     report_);
      if (has_journal()) {
        co_await SurveyLog(loop_, random_, report_,
                           machine_.drive_table.drives().back().disk);
      }
      co_await RunProbe(
          random_.Pick(ListProbes(machine_, /*members_only=*/true, random_)));
    }
    if (!report_.failure()) co_await RunProbe({});
  }

 private:
  enum class Aim : uint8_t { kStart, kLoad, kSwitch, kStop };

  bool has_journal() const { return machine_.config.journals > 0; }

  std::vector<std::string> CreateArguments(RealArray& array) {
    const raid::Geometry& geometry = machine_.config.geometry;
    std::vector<std::string> arguments{
        "--create",
        kArrayName,
        "--run",
        "--assume-clean",
        absl::StrCat("--level=", static_cast<int>(geometry.level)),
        absl::StrCat("--raid-devices=", geometry.members),
        absl::StrCat("--chunk=", geometry.chunk_bytes / io::kKiB),
        absl::StrCat("--size=", geometry.member_bytes() / io::kKiB),
        absl::StrCat("--metadata=",
                     raid::MetadataName(machine_.config.metadata))};
    if (geometry.level != raid::Level::kRaid4)
      arguments.push_back("--layout=" + raid::LayoutName(geometry.layout));
    for (Drive& drive : machine_.drive_table.drives()) {
      arguments.push_back(
          (drive.role == DriveRole::kJournal ? "--write-journal=" : "") +
          array.Attach(drive.disk));
      drive.state = DriveState::kTrusted;
    }
    return arguments;
  }

  std::vector<std::string> AssembleArguments(RealArray& array,
                                             Machine& machine) {
    std::vector<std::string> arguments;
    for (Drive& drive : machine.drive_table.drives()) {
      if (!drive.away) arguments.push_back(array.Attach(drive.disk));
    }
    random_.Shuffle(arguments);
    arguments.insert(arguments.begin(), {"--assemble", kArrayName,
                                         has_journal() ? "--run" : "--force"});
    return arguments;
  }

  std::string ModeSetting() const {
    return write_back_ ? "journal_mode=write-back"
                       : "journal_mode=write-through";
  }

  Task<> RunServer() {
    Aim aim = random_.Pick({Aim::kStart, Aim::kLoad, Aim::kLoad, Aim::kLoad,
                            Aim::kLoad, Aim::kSwitch, Aim::kStop});
    if ((aim == Aim::kStart && !machine_.created) ||
        (aim == Aim::kSwitch && !has_journal())) {
      aim = Aim::kLoad;
    }
    ServerRun server_run(loop_, random_, report_, kRealBoot);
    RealArray array(loop_, scratch_, server_run, report_);
    std::vector<std::string> arguments =
        machine_.created ? AssembleArguments(array, machine_)
                         : CreateArguments(array);
    machine_.created = true;
    write_back_ = has_journal() && random_.OneIn(2);
    if (has_journal()) arguments.push_back("--set=" + ModeSetting());
    arguments.push_back(
        absl::StrCat("--set=stripe_cache_size=", random_.Pick({17, 256})));
    if (aim == Aim::kStart)
      server_run.CutAfter(
          random_.Between(1, 8 * machine_.drive_table.drives().size()));

    io::BlockDevice* device = co_await array.Start(std::move(arguments));
    report_.Count(Event::kInRecovery, device == nullptr);
    if (device != nullptr) {
      report_.Count(write_back_ ? Event::kWriteBack : Event::kWriteThrough,
                    has_journal());
      Client client({loop_, random_, report_, server_run, machine_.model},
                    *device);
      co_await Exercise(array, server_run, client, aim);
    }
    co_await array.Finish();
  }

  Task<> Exercise(RealArray& array, ServerRun& server_run, Client& client,
                  Aim aim) {
    co_await client.ReadAll();
    report_.Count(Event::kWholeChecked, server_run.on());
    RequestMix load =
        RequestMix::Draw(random_, machine_.config.stripe_sectors());
    load.requests += 30;
    load.pauses = false;
    if (aim == Aim::kLoad)
      server_run.CutAfter(random_.Between(1, load.requests));
    co_await client.Run(load);
    if (aim == Aim::kStop) {
      server_run.CutAfter(random_.Between(1, 20));
      report_.Count(Event::kInStop, !co_await array.Stop());
    } else if (aim == Aim::kSwitch) {
      io::TaskGroup owner(loop_);
      owner.Spawn(SwitchMode(array));
      while (owner.size() > 0 && server_run.on()) co_await client.Run(load);
      server_run.CutAfter(random_.Skewed(load.requests));
      co_await client.Run(load);
      (co_await owner.Join()).IgnoreError();
      report_.Count(Event::kInModeSwitch);
    }
  }

  Task<> SwitchMode(RealArray& array) {
    write_back_ = !write_back_;
    co_await array.Command({"--set", kArrayName, ModeSetting()});
  }

  // With no member lost, it checks the parity too.
  Task<> RunProbe(Probe probe) {
    Machine machine = machine_;
    for (const size_t scratch : probe.lost)
      machine.drive_table.drives()[scratch].away = true;
    ServerRun server_run(loop_, random_, report_, kRealBoot);
    RealArray array(loop_, scratch_, server_run, report_);
    if (io::BlockDevice* device =
            co_await array.Start(AssembleArguments(array, machine))) {
      Client client({loop_, random_, report_, server_run, machine.model},
                    *device);
      co_await client.ReadAll();
      if (probe.lost.empty()) co_await CheckParity(array);
      co_await client.ReadAll();
      if (probe.lost.empty()) co_await array.Stop();
    }
    co_await array.Finish();
    report_.Count(Event::kOneLostChecked, probe.lost.size() == 1);
    report_.Count(Event::kTwoLostChecked, probe.lost.size() == 2);
  }

  Task<> CheckParity(RealArray& array) {
    if (has_journal()) co_await array.Command({"--set", kArrayName, "flush=1"});
    co_await AwaitIdle(array);
    co_await array.Command({"--set", kArrayName, "sync_action=check"});
    co_await AwaitIdle(array);
    const std::optional<std::string> mismatches =
        co_await array.Command({"--get", kArrayName, "mismatch_cnt"});
    if (mismatches && *mismatches != "0")
      report_.Fail("parity is wrong in %s sectors", *mismatches);
    report_.Count(Event::kParityChecked, mismatches.has_value());
  }

  Task<> AwaitIdle(RealArray& array) {
    while ((co_await array.Command({"--get", kArrayName, "sync_action"}))
               .value_or("idle") != "idle") {
      co_await loop_.Sleep(absl::Milliseconds(10));
    }
  }

  io::SystemLoop& loop_;
  const ScratchDirectory scratch_;
  Report& report_;
  io::RandomSource random_;
  Machine machine_;
  bool write_back_ = false;
};

Task<> AwaitSignal(io::Signals& signals, Report& report,
                   std::optional<int>& caught) {
  caught = co_await signals.Next();
  if (caught) report.Fail("interrupted");
}

Task<absl::Status> RunIn(io::SystemLoop& loop, const TrialOptions& options,
                         Report& report) {
  CO_ASSIGN_OR_RETURN(const auto signals,
                      io::Signals::Catch(loop, {SIGINT, SIGTERM}));
  CO_ASSIGN_OR_RETURN(const ScratchDirectory scratch, MakeScratchDirectory());
  std::optional<int> caught;
  io::TaskGroup watcher(loop);
  watcher.Spawn(AwaitSignal(*signals, report, caught));
  co_await RealTrial(loop, scratch, options, report).Run();
  RemoveScratchDirectory(scratch);
  signals->Close();
  (co_await watcher.Join()).IgnoreError();
  if (caught) _exit(128 + *caught);
  co_return absl::OkStatus();
}

}  // namespace

void RunRealTrial(const TrialOptions& options, Report& report) {
  const absl::StatusOr<std::unique_ptr<io::SystemLoop>> loop =
      io::SystemLoop::Create();
  const absl::Status status =
      loop.ok() ? (*loop)->Run(RunIn(**loop, options, report)) : loop.status();
  if (!status.ok()) report.Fail("%s", status.message());
}

}  // namespace nbdraid::crashtest
