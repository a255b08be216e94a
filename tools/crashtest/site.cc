#include "tools/crashtest/site.h"

#include <algorithm>
#include <string>
#include <utility>

#include "cache/superblock.h"
#include "raid/start.h"

namespace nbdraid::crashtest {
namespace {

using io::Task;
using tools::Stack;

class SimulatedRecordStore final : public tools::VolumeRecordStore {
 public:
  explicit SimulatedRecordStore(Stage stage) : stage_(stage) {}

  const std::string& identity() const override { return identity_; }
  absl::StatusOr<tools::VolumeRecord> Load() override {
    return stage_.site.volume_record;
  }
  absl::Status Save(const tools::VolumeRecord& record) override {
    if (!stage_.boot.on()) return absl::UnavailableError("cut off");
    stage_.site.volume_record = record;
    return absl::OkStatus();
  }
  std::string Stamp() override { return ""; }

 private:
  Stage stage_;
  std::string identity_ = "volume";
};

raid::StartOptions Options(const Stage& stage, StartMode mode, bool force) {
  return {.read_only = mode.read_only,
          .force = force,
          .notice = [stage](const std::string& text) {
            if (stage.boot.on()) stage.report.Trace("  notice: %s", text);
          }};
}

Task<Stack::Started> Create(Stage stage) {
  const Shape& shape = stage.site.shape;
  raid::CreateOptions options{.level = shape.geometry.level,
                              .chunk_bytes = shape.geometry.chunk_bytes,
                              .member_bytes = shape.geometry.member_bytes(),
                              .metadata = shape.metadata,
                              .name = "crashtest",
                              .uuid = stage.site.uuid,
                              .bitmap = shape.bitmap,
                              .assume_clean = shape.assume_clean};
  if (options.level != raid::Level::kRaid4)
    options.layout = shape.geometry.layout;
  if (shape.bitmap) {
    options.bitmap_chunk_bytes =
        std::max(shape.geometry.chunk_bytes, 16 * io::kKiB);
  }
  for (Drive& drive : stage.site.roster.drives()) {
    drive.standing = Standing::kJoining;
    const bool filled =
        std::cmp_equal(options.members.size(), shape.geometry.members);
    auto& members = filled ? options.spares : options.members;
    (drive.use == Use::kJournal ? options.journals : members)
        .push_back(stage.boot.Attach(drive.disk));
  }
  stage.report.Trace("create");
  co_return co_await Stack::Create(stage.loop, std::move(options),
                                   Options(stage, {}, false));
}

// An owner does not name a disk that a cut has left blank.
Task<bool> IsLabelled(Stage stage, const Drive& drive) {
  if (drive.standing == Standing::kTrusted) co_return true;
  Disk copy = drive.disk;
  Report quiet = stage.report.Aside();
  Boot boot(stage.loop, stage.dice, quiet,
            {.slowest_microseconds = 1, .traced = false});
  const std::shared_ptr<io::BlockDevice> device = boot.Attach(copy);
  if (drive.use == Use::kCache) {
    co_return !absl::IsNotFound(
        (co_await cache::ReadSuperblock(*device)).status());
  }
  co_return !absl::IsNotFound(
      (co_await raid::ReadSuperblock(*device)).status());
}

Task<Stack::Started> Assemble(Stage stage, StartMode mode, bool force) {
  std::vector<raid::DevicePtr> devices;
  std::string names;
  const bool plain = stage.site.shape.plain();
  for (Drive& drive : stage.site.roster.drives()) {
    const bool volume = plain && drive.use == Use::kMember;
    if (!volume && (drive.away || !co_await IsLabelled(stage, drive))) continue;
    devices.push_back(stage.boot.Attach(drive.disk));
    if (drive.aliased) devices.push_back(stage.boot.Attach(drive.disk));
    names += " " + drive.disk.info().name + (drive.aliased ? " (twice)" : "");
    stage.report.Count(Event::kStaleDeviceOffered,
                       drive.standing == Standing::kDoubted);
  }
  stage.report.Trace("assemble%s%s%s", names, force ? " --force" : "",
                     mode.read_only ? " --readonly" : "");
  const raid::StartOptions options = Options(stage, mode, force);
  if (plain) {
    co_return co_await Stack::Build(
        stage.loop,
        {.devices = std::move(devices),
         .records = std::make_shared<SimulatedRecordStore>(stage),
         .trust_cache = true},
        options);
  }
  stage.dice.Shuffle(devices);
  co_return co_await Stack::Assemble(
      stage.loop,
      {.devices = std::move(devices), .run_degraded = stage.site.created},
      options);
}

void Excuse(Site& site, const Promise& promise) {
  if (promise.stale_data)
    site.ledger.Excuse({0, site.ledger.sectors()}, Ledger::Damage::kStale);
  const raid::Geometry& geometry = site.shape.geometry;
  for (raid::ArrayPage page; page.value() < geometry.array_pages(); ++page) {
    if (std::ranges::count(promise.write_hole_slots,
                           geometry.Locate(page).slot) > 0) {
      site.ledger.Excuse(
          {page.value() * raid::kSectorsPerPage, raid::kSectorsPerPage},
          Ledger::Damage::kGarbage);
    }
  }
  site.needs_rewrite |= promise.stale_data || !promise.write_hole_slots.empty();
}

Task<Stack::Started> Recover(Stage stage, StartMode mode) {
  Promise promise = stage.site.roster.promise();
  promise.may_refuse |= mode.may_need_force;
  promise.stale_data &= !mode.journal_is_back;
  if (promise.forced_already)
    Excuse(stage.site, {.write_hole_slots = promise.write_hole_slots});
  Stack::Started stack = co_await Assemble(stage, mode, /*force=*/false);
  if (stack.ok() || !stage.boot.on() || !promise.may_refuse || mode.tentative ||
      stage.site.roster.had_faults()) {
    co_return stack;
  }
  stage.report.Trace("refused: %s", stack.status().message());
  stage.report.Count(Event::kForced);
  if (!mode.excuse_nothing) Excuse(stage.site, promise);
  stage.site.roster.Forced();
  co_return co_await Assemble(stage, mode, /*force=*/true);
}

// What a create that was cut off leaves is either refused or a whole array.
Task<Stack::Started> Begin(Stage stage, StartMode mode) {
  if (stage.site.uuid) co_return co_await Create(stage);
  Stack::Started stack = co_await Assemble(stage, mode, /*force=*/false);
  if (stack.ok() || !stage.boot.on() || stage.site.shape.plain())
    co_return stack;
  co_return co_await Create(stage);
}

}  // namespace

Site::Site(const Shape& array_shape, Defects defects, Dice& dice)
    : shape(array_shape),
      roster(shape, defects),
      ledger(shape.sectors()),
      needs_rewrite(shape.used_disks) {
  if (shape.used_disks)
    ledger.Excuse({0, ledger.sectors()}, Ledger::Damage::kGarbage);
  // A plain volume gets its journals later, as it does in life.
  const int members =
      shape.geometry.members + (shape.plain() ? 0 : shape.spares);
  for (int i = 0; i < members; ++i) roster.NewDrive(Use::kMember, dice);
  for (int i = 0; i < shape.journals && !shape.plain(); ++i)
    roster.NewDrive(Use::kJournal, dice);
}

void Site::Crash(bool kill, Dice& dice, Report& report) {
  report.Trace("--- %s", kill ? "kill" : "power cut");
  for (Drive& drive : roster.drives())
    report.Count(Event::kLateWrite, drive.disk.LandLateWrites(dice));
  bool lossy = false;
  if (kill) {
    for (Drive& drive : roster.drives()) drive.disk.LoseProcess();
    ledger.Kill();
  } else {
    for (Drive& drive : roster.drives()) lossy |= drive.disk.CutPower(dice);
    ledger.CutPower();
  }
  roster.Crashed();

  const raid::Level level = shape.geometry.level;
  report.Count(Event::kCut);
  report.Count(kill ? Event::kKill : Event::kPowerCut);
  report.Count(Event::kLostWrites, lossy);
  report.Count(Event::kPowerCutAfterKill, killed && !kill);
  report.Count(Event::kRaid4, level == raid::Level::kRaid4);
  report.Count(Event::kRaid5, level == raid::Level::kRaid5);
  report.Count(Event::kRaid6, level == raid::Level::kRaid6);
  report.Count(Event::kPlainVolume, shape.plain());
  report.Count(Event::kWide, shape.wide());
  killed = kill;
}

bool Site::CanBeKilled() {
  return std::ranges::none_of(roster.drives(), [](const Drive& drive) {
    return drive.disk.has_abandoned_writes();
  });
}

Task<std::unique_ptr<Stack>> Start(Stage stage, StartMode mode) {
  Site& site = stage.site;
  Stack::Started stack =
      co_await (site.created ? Recover(stage, mode) : Begin(stage, mode));
  if (!stack.ok()) {
    if (mode.tentative) {
      stage.report.Trace("refused: %s", stack.status().message());
    } else if (stage.boot.on() && !site.roster.had_faults()) {
      stage.report.Fail("the array does not start: %s",
                        stack.status().ToString());
    }
    co_return nullptr;
  }
  if (stage.boot.on()) {
    site.created = true;
    const absl::Status status = site.roster.Started((*stack)->array().Status());
    if (!status.ok()) stage.report.Fail("%s", status.message());
    if ((*stack)->array().info().size != site.shape.geometry.array_bytes()) {
      stage.report.Fail("the array has %d bytes",
                        (*stack)->array().info().size);
    }
  }
  if (stage.boot.on()) co_return *std::move(stack);
  (co_await (*stack)->Stop()).IgnoreError();
  co_return nullptr;
}

}  // namespace nbdraid::crashtest
