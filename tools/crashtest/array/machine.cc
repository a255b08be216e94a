#include "tools/crashtest/array/machine.h"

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
  explicit SimulatedRecordStore(RunContext context) : context_(context) {}

  const std::string& identity() const override { return identity_; }
  absl::StatusOr<tools::VolumeRecord> Load() override {
    return context_.machine.volume_record;
  }
  absl::Status Save(const tools::VolumeRecord& record) override {
    if (!context_.server_run.on()) return absl::UnavailableError("cut off");
    context_.machine.volume_record = record;
    return absl::OkStatus();
  }
  std::string Stamp() override { return ""; }

 private:
  RunContext context_;
  std::string identity_ = "volume";
};

raid::StartOptions Options(const RunContext& context, StartMode mode,
                           bool force) {
  return {.read_only = mode.read_only,
          .force = force,
          .notice = [context](const std::string& text) {
            if (context.server_run.on())
              context.report.Trace("  notice: %s", text);
          }};
}

Task<Stack::Started> Create(RunContext context) {
  const ArrayConfiguration& config = context.machine.config;
  raid::CreateOptions options{.level = config.geometry.level,
                              .chunk_bytes = config.geometry.chunk_bytes,
                              .member_bytes = config.geometry.member_bytes(),
                              .metadata = config.metadata,
                              .name = "crashtest",
                              .uuid = context.machine.uuid,
                              .bitmap = config.bitmap,
                              .assume_clean = config.assume_clean};
  if (options.level != raid::Level::kRaid4)
    options.layout = config.geometry.layout;
  if (config.bitmap) {
    options.bitmap_chunk_bytes =
        std::max(config.geometry.chunk_bytes, 16 * io::kKiB);
  }
  for (Drive& drive : context.machine.drive_table.drives()) {
    drive.state = DriveState::kJoining;
    const bool filled =
        std::cmp_equal(options.members.size(), config.geometry.members);
    auto& members = filled ? options.spares : options.members;
    (drive.role == DriveRole::kJournal ? options.journals : members)
        .push_back(context.server_run.Attach(drive.disk));
  }
  context.machine.saved_settings = {};
  context.report.Trace("create");
  co_return co_await Stack::Create(context.loop, std::move(options),
                                   Options(context, {}, false));
}

// An owner does not name a disk that a cut has left blank.
Task<bool> IsLabelled(RunContext context, const Drive& drive) {
  if (drive.state == DriveState::kTrusted) co_return true;
  io::SimulatedDisk copy = drive.disk;
  Report quiet = context.report.Aside();
  ServerRun server_run(context.loop, context.random, quiet,
                       {.slowest_microseconds = 1, .traced = false});
  const std::shared_ptr<io::BlockDevice> device = server_run.Attach(copy);
  if (drive.role == DriveRole::kCache) {
    co_return !absl::IsNotFound(
        (co_await cache::ReadSuperblock(*device)).status());
  }
  co_return !absl::IsNotFound(
      (co_await raid::ReadSuperblock(*device)).status());
}

Task<Stack::Started> Assemble(RunContext context, StartMode mode, bool force) {
  std::vector<raid::DevicePtr> devices;
  std::string names;
  const bool plain = context.machine.config.plain();
  for (Drive& drive : context.machine.drive_table.drives()) {
    const bool volume = plain && drive.role == DriveRole::kMember;
    if (!volume && (drive.away || !co_await IsLabelled(context, drive)))
      continue;
    devices.push_back(context.server_run.Attach(drive.disk));
    if (drive.aliased) devices.push_back(context.server_run.Attach(drive.disk));
    names += " " + drive.disk.info().name + (drive.aliased ? " (twice)" : "");
    context.report.Count(Event::kStaleDeviceOffered,
                         drive.state == DriveState::kDoubted);
  }
  context.report.Trace("assemble%s%s%s", names, force ? " --force" : "",
                       mode.read_only ? " --readonly" : "");
  const raid::StartOptions options = Options(context, mode, force);
  if (plain) {
    co_return co_await Stack::Build(
        context.loop,
        {.devices = std::move(devices),
         .records = std::make_shared<SimulatedRecordStore>(context),
         .trust_cache = true},
        options);
  }
  context.random.Shuffle(devices);
  co_return co_await Stack::Assemble(
      context.loop,
      {.devices = std::move(devices), .run_degraded = context.machine.created},
      options);
}

void Excuse(Machine& machine, const Promise& promise) {
  if (promise.stale_data)
    machine.model.Excuse({0, machine.model.sectors()},
                         ContentModel::Damage::kStale);
  const raid::Geometry& geometry = machine.config.geometry;
  for (raid::ArrayPage page; page.value() < geometry.array_pages(); ++page) {
    if (std::ranges::count(promise.write_hole_slots,
                           geometry.Locate(page).slot) > 0) {
      machine.model.Excuse(
          {page.value() * raid::kSectorsPerPage, raid::kSectorsPerPage},
          ContentModel::Damage::kGarbage);
    }
  }
  machine.needs_rewrite |=
      promise.stale_data || !promise.write_hole_slots.empty();
}

// With a member lost, a page with any unflushed sector may give errors.
void ExcuseOverwrites(Machine& machine) {
  if (!machine.overwrote ||
      (machine.drive_table.missing() == 0 && machine.unreadable.empty()))
    return;
  for (uint64_t page = 0; page < machine.model.sectors();
       page += raid::kSectorsPerPage) {
    for (uint64_t i = 0; i < raid::kSectorsPerPage; ++i) {
      if (machine.model.Settled(page + i)) continue;
      machine.unreadable.push_back({page, raid::kSectorsPerPage});
      break;
    }
  }
}

Task<Stack::Started> Recover(RunContext context, StartMode mode) {
  ExcuseOverwrites(context.machine);
  Promise promise = context.machine.drive_table.promise();
  promise.may_refuse |= mode.may_need_force;
  promise.stale_data &= !mode.journal_is_back;
  if (promise.forced_already)
    Excuse(context.machine, {.write_hole_slots = promise.write_hole_slots});
  Stack::Started stack = co_await Assemble(context, mode, /*force=*/false);
  if (stack.ok() || !context.server_run.on() || !promise.may_refuse ||
      mode.tentative || context.machine.drive_table.had_faults()) {
    co_return stack;
  }
  context.report.Trace("refused: %s", stack.status().message());
  context.report.Count(Event::kForced);
  if (!mode.excuse_nothing) Excuse(context.machine, promise);
  context.machine.drive_table.Forced();
  co_return co_await Assemble(context, mode, /*force=*/true);
}

// What a create that was cut off leaves is either refused or a whole array.
Task<Stack::Started> Begin(RunContext context, StartMode mode) {
  if (context.machine.uuid) co_return co_await Create(context);
  Stack::Started stack = co_await Assemble(context, mode, /*force=*/false);
  if (stack.ok() || !context.server_run.on() || context.machine.config.plain())
    co_return stack;
  co_return co_await Create(context);
}

}  // namespace

Machine::Machine(const ArrayConfiguration& array_config, Defects defects,
                 io::RandomSource& random)
    : config(array_config),
      drive_table(config, defects),
      model(config.sectors()),
      needs_rewrite(config.used_disks) {
  if (config.used_disks)
    model.Excuse({0, model.sectors()}, ContentModel::Damage::kGarbage);
  // A plain volume gets its journals later, as it does in life.
  const int members =
      config.geometry.members + (config.plain() ? 0 : config.spares);
  for (int i = 0; i < members; ++i)
    drive_table.NewDrive(DriveRole::kMember, random);
  for (int i = 0; i < config.journals && !config.plain(); ++i)
    drive_table.NewDrive(DriveRole::kJournal, random);
}

void Machine::Crash(bool kill, io::RandomSource& random, Report& report) {
  report.Trace("--- %s", kill ? "kill" : "power cut");
  for (Drive& drive : drive_table.drives())
    report.Count(Event::kLateWrite, drive.disk.LandLateWrites(random));
  bool lossy = false;
  if (kill) {
    for (Drive& drive : drive_table.drives()) drive.disk.LoseProcess();
    model.Kill();
  } else {
    for (Drive& drive : drive_table.drives())
      lossy |= drive.disk.CutPower(random);
    model.CutPower();
  }
  drive_table.Crashed();

  const raid::Level level = config.geometry.level;
  report.Count(Event::kCut);
  report.Count(kill ? Event::kKill : Event::kPowerCut);
  report.Count(Event::kLostWrites, lossy);
  report.Count(Event::kPowerCutAfterKill, killed && !kill);
  report.Count(Event::kRaid4, level == raid::Level::kRaid4);
  report.Count(Event::kRaid5, level == raid::Level::kRaid5);
  report.Count(Event::kRaid6, level == raid::Level::kRaid6);
  report.Count(Event::kPlainVolume, config.plain());
  report.Count(Event::kWide, config.wide());
  killed = kill;
}

bool Machine::CanBeKilled() {
  return std::ranges::none_of(drive_table.drives(), [](const Drive& drive) {
    return drive.disk.has_abandoned_writes();
  });
}

Task<std::unique_ptr<Stack>> Start(RunContext context, StartMode mode) {
  Machine& machine = context.machine;
  Stack::Started stack = co_await (machine.created ? Recover(context, mode)
                                                   : Begin(context, mode));
  if (!stack.ok()) {
    if (mode.tentative) {
      context.report.Trace("refused: %s", stack.status().message());
    } else if (context.server_run.on() && !machine.drive_table.had_faults()) {
      context.report.Fail("the array does not start: %s",
                          stack.status().ToString());
    }
    co_return nullptr;
  }
  if (context.server_run.on()) {
    machine.created = true;
    machine.overwrote &= mode.read_only;
    absl::Status status =
        machine.drive_table.Started((*stack)->array().Status());
    status.Update(machine.saved_settings.Check(
        (*stack)->array().saved_settings(), machine.config.plain()));
    if (!status.ok()) context.report.Fail("%s", status.message());
    if ((*stack)->array().info().size !=
        machine.config.geometry.array_bytes()) {
      context.report.Fail("the array has %d bytes",
                          (*stack)->array().info().size);
    }
  }
  if (context.server_run.on()) co_return *std::move(stack);
  (co_await (*stack)->Stop()).IgnoreError();
  co_return nullptr;
}

}  // namespace nbdraid::crashtest
