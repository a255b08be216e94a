#include "tools/crashtest/real_trial.h"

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
#include "tools/crashtest/client.h"
#include "tools/crashtest/probe.h"
#include "tools/crashtest/real_array.h"
#include "tools/crashtest/site.h"
#include "tools/crashtest/workplace.h"

namespace nbdraid::crashtest {
namespace {

using io::Task;

constexpr int kCutsPerArray = 10;
constexpr Boot::Options kRealBoot{.slowest_microseconds = 500};

// The seeds take the levels in turn, since a real run has few arrays.
Shape DrawShape(const TrialOptions& options, Dice& dice) {
  const auto level = static_cast<raid::Level>(4 + options.seed % 3);
  while (true) {
    Shape shape = Shape::Draw(dice);
    if (shape.geometry.level != level || shape.geometry.members > 8) continue;
    shape.block_size = io::kSectorSize;
    return shape.Sound(/*journal=*/options.journals != Journals::kNever);
  }
}

class RealTrial {
 public:
  RealTrial(io::SystemLoop& loop, Workplace place, const TrialOptions& options,
            Report& report)
      : loop_(loop),
        place_(std::move(place)),
        report_(report),
        dice_(options.seed),
        site_(DrawShape(options, dice_), options.defects, dice_) {}

  Task<> Run() {
    report_.Trace("%s", site_.shape.ToString());
    for (int cut = 0; cut < kCutsPerArray && !report_.failure(); ++cut) {
      co_await RunBoot();
      if (report_.failure()) co_return;
      site_.Crash(/*kill=*/has_journal() && dice_.OneIn(5), dice_, report_);
      if (has_journal()) {
        co_await SurveyLog(loop_, dice_, report_,
                           site_.roster.drives().back().disk);
      }
      co_await RunProbe(
          dice_.Pick(ListProbes(site_, /*members_only=*/true, dice_)));
    }
    if (!report_.failure()) co_await RunProbe({});
  }

 private:
  enum class Aim : uint8_t { kStart, kLoad, kSwitch, kStop };

  bool has_journal() const { return site_.shape.journals > 0; }

  std::vector<std::string> CreateArguments(RealArray& array) {
    const raid::Geometry& geometry = site_.shape.geometry;
    std::vector<std::string> arguments{
        "--create",
        kArrayName,
        "--run",
        "--assume-clean",
        absl::StrCat("--level=", static_cast<int>(geometry.level)),
        absl::StrCat("--raid-devices=", geometry.members),
        absl::StrCat("--chunk=", geometry.chunk_bytes / io::kKiB),
        absl::StrCat("--size=", geometry.member_bytes() / io::kKiB),
        absl::StrCat("--metadata=", raid::MetadataName(site_.shape.metadata))};
    if (geometry.level != raid::Level::kRaid4)
      arguments.push_back("--layout=" + raid::LayoutName(geometry.layout));
    for (Drive& drive : site_.roster.drives()) {
      arguments.push_back(
          (drive.use == Use::kJournal ? "--write-journal=" : "") +
          array.Attach(drive.disk));
      drive.standing = Standing::kTrusted;
    }
    return arguments;
  }

  std::vector<std::string> AssembleArguments(RealArray& array, Site& site) {
    std::vector<std::string> arguments;
    for (Drive& drive : site.roster.drives()) {
      if (!drive.away) arguments.push_back(array.Attach(drive.disk));
    }
    dice_.Shuffle(arguments);
    arguments.insert(arguments.begin(), {"--assemble", kArrayName,
                                         has_journal() ? "--run" : "--force"});
    return arguments;
  }

  std::string ModeSetting() const {
    return write_back_ ? "journal_mode=write-back"
                       : "journal_mode=write-through";
  }

  Task<> RunBoot() {
    Aim aim = dice_.Pick({Aim::kStart, Aim::kLoad, Aim::kLoad, Aim::kLoad,
                          Aim::kLoad, Aim::kSwitch, Aim::kStop});
    if ((aim == Aim::kStart && !site_.created) ||
        (aim == Aim::kSwitch && !has_journal())) {
      aim = Aim::kLoad;
    }
    Boot boot(loop_, dice_, report_, kRealBoot);
    RealArray array(loop_, place_, boot, report_);
    std::vector<std::string> arguments = site_.created
                                             ? AssembleArguments(array, site_)
                                             : CreateArguments(array);
    site_.created = true;
    write_back_ = has_journal() && dice_.OneIn(2);
    if (has_journal()) arguments.push_back("--set=" + ModeSetting());
    arguments.push_back(
        absl::StrCat("--set=stripe_cache_size=", dice_.Pick({17, 256})));
    if (aim == Aim::kStart)
      boot.CutAfter(dice_.Between(1, 8 * site_.roster.drives().size()));

    io::BlockDevice* device = co_await array.Start(std::move(arguments));
    report_.Count(Event::kInRecovery, device == nullptr);
    if (device != nullptr) {
      report_.Count(write_back_ ? Event::kWriteBack : Event::kWriteThrough,
                    has_journal());
      Client client({loop_, dice_, report_, boot, site_.ledger}, *device);
      co_await Exercise(array, boot, client, aim);
    }
    co_await array.Finish();
  }

  Task<> Exercise(RealArray& array, Boot& boot, Client& client, Aim aim) {
    co_await client.ReadAll();
    report_.Count(Event::kWholeChecked, boot.on());
    Load load = Load::Draw(dice_, site_.shape.stripe_sectors());
    load.requests += 30;
    load.pauses = false;
    if (aim == Aim::kLoad) boot.CutAfter(dice_.Between(1, load.requests));
    co_await client.Run(load);
    if (aim == Aim::kStop) {
      boot.CutAfter(dice_.Between(1, 20));
      report_.Count(Event::kInStop, !co_await array.Stop());
    } else if (aim == Aim::kSwitch) {
      io::TaskGroup owner(loop_);
      owner.Spawn(SwitchMode(array));
      while (owner.size() > 0 && boot.on()) co_await client.Run(load);
      boot.CutAfter(dice_.Skewed(load.requests));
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
    Site site = site_;
    for (const size_t place : probe.lost)
      site.roster.drives()[place].away = true;
    Boot boot(loop_, dice_, report_, kRealBoot);
    RealArray array(loop_, place_, boot, report_);
    if (io::BlockDevice* device =
            co_await array.Start(AssembleArguments(array, site))) {
      Client client({loop_, dice_, report_, boot, site.ledger}, *device);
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
  const Workplace place_;
  Report& report_;
  Dice dice_;
  Site site_;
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
  CO_ASSIGN_OR_RETURN(const Workplace place, MakeWorkplace());
  std::optional<int> caught;
  io::TaskGroup watcher(loop);
  watcher.Spawn(AwaitSignal(*signals, report, caught));
  co_await RealTrial(loop, place, options, report).Run();
  ClearWorkplace(place);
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
