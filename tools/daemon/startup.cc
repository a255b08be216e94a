#include "tools/daemon/startup.h"

#include <unistd.h>

#include <algorithm>
#include <functional>
#include <iterator>
#include <memory>
#include <utility>

#include "absl/strings/match.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_format.h"
#include "control/controller.h"
#include "control/saved_settings.h"
#include "control/table.h"
#include "glog/logging.h"
#include "io/status_macros.h"
#include "io/sync.h"
#include "raid/assembly/create_plan.h"
#include "tools/daemon/contents.h"
#include "tools/daemon/resumption.h"
#include "tools/launch/claims.h"
#include "tools/output/terminal.h"
#include "tools/output/text.h"
#include "tools/stack/uuid_change.h"
#include "tools/stack/volume_record_file.h"

namespace nbdraid::tools {
namespace {

using Devices = std::vector<raid::DevicePtr>;

// Checks every --set, and gives the engine what must hold from the start.
absl::StatusOr<raid::StartOptions> MakeStartOptions(
    const ServerOptions& options, std::vector<control::Assignment>& settings) {
  raid::StartOptions start = {.read_only = options.read_only,
                              .force = options.force};
  control::Tunables tunables;
  ASSIGN_OR_RETURN(settings, control::ParseAssignments(options.settings));
  for (const auto& [name, value] : settings) {
    ASSIGN_OR_RETURN(const control::Attribute* attribute,
                     control::FindAttribute(name));
    RETURN_IF_ERROR(control::Tune(*attribute, value, tunables));
    if (attribute->path == "md/sync_action")
      start.frozen = absl::EqualsIgnoreCase(value, "frozen");
  }
  start.settings = tunables.array;
  start.choose_settings = [&settings](const raid::SavedSettings& saved,
                                      control::SettingsCheck check) {
    const control::StartSettings chosen =
        control::ChooseSettings(saved, settings, check);
    for (const auto& [name, why] : chosen.left_out)
      LOG(WARNING) << "the saved " << name << " is left out: " << why;
    settings = chosen.assignments;
    return chosen.tunables.array;
  };
  start.notice = [](const std::string& text) { LOG(WARNING) << text; };
  return start;
}

// Others see our claims before we look at theirs, so of two servers that race
// at most one wins.
io::Task<absl::Status> TakeClaims(io::Loop& loop, const std::string& array,
                                  Claims claims) {
  CO_RETURN_IF_ERROR(PublishClaims(array, claims));
  co_return co_await AwaitUnclaimed(loop, std::move(claims), array);
}

Claim ArrayClaim(const raid::Uuid& uuid) {
  return {.kind = Claim::Kind::kArray, .id = raid::FormatUuid(uuid)};
}

// What the devices are, and the arrays that they make. One that cannot be read
// will not be used either.
io::Task<Claims> ReadClaims(Devices devices, std::optional<raid::Uuid> wanted) {
  Claims claims;
  for (const raid::DevicePtr& device : devices) {
    auto found = co_await raid::FindSuperblocks(*device);
    if (!found.ok()) continue;
    auto own = co_await ClaimsOf(*device, *found);
    if (own.ok() && own->empty()) {
      found = co_await raid::FindSuperblocks(*device, {.displaced = true});
      if (found.ok()) own = co_await ClaimsOf(*device, *found);
    }
    if (const auto superblock = raid::OwnSuperblock(*device, found);
        superblock.ok()) {
      if (wanted && superblock->array_uuid != wanted) continue;
      claims.push_back(ArrayClaim(superblock->array_uuid));
    }
    if (own.ok() && !own->empty()) claims.push_back(own->front());
  }
  co_return claims;
}

// What is on a volume is its clients', so we do not claim it. But it must not
// be a device that another array is writing.
io::Task<absl::Status> CheckContentUnclaimed(io::Loop& loop,
                                             const std::string& array,
                                             io::BlockDevice& volume) {
  const auto found = co_await raid::FindSuperblocks(volume);
  if (!found.ok()) co_return absl::OkStatus();
  const absl::StatusOr<Claims> content = co_await ClaimsOf(volume, *found);
  co_return co_await AwaitUnclaimed(loop, content.value_or(Claims{}), array);
}

io::Task<absl::Status> Inspect(io::BlockDevice& device, Contents& contents) {
  CO_ASSIGN_OR_RETURN(contents, co_await FindContents(device));
  co_return absl::OkStatus();
}

io::Task<absl::Status> ConfirmOverwriting(io::SystemLoop& loop,
                                          const Devices& devices,
                                          const std::vector<Contents>& contents,
                                          std::vector<std::string> notices) {
  std::vector<std::string> findings;
  for (size_t i = 0; i < devices.size(); ++i) {
    CO_RETURN_IF_ERROR(contents[i].doubt);
    if (!contents[i].description.empty()) {
      findings.push_back(
          absl::StrCat(devices[i]->info().name, " ", contents[i].description));
    }
  }
  if (findings.empty()) co_return absl::OkStatus();
  if (isatty(STDIN_FILENO) != 1) {
    co_return absl::FailedPreconditionError(absl::StrCat(
        findings.front(),
        findings.size() > 1 ? absl::StrCat(", and ", findings.size() - 1,
                                           " more of the devices are not blank")
                            : "",
        "; give --run to overwrite ", findings.size() > 1 ? "them" : "it",
        notices.empty() ? "" : absl::StrCat(" (", notices.front(), ")")));
  }
  for (const std::string& finding : findings) Say(finding);
  for (const std::string& notice : notices) Say(notice);
  bool yes = false;
  co_await loop.Offload([&] { yes = Ask("Continue creating array?"); });
  co_return yes ? absl::OkStatus() : absl::CancelledError("create aborted");
}

// `devices` are the members that are not missing, the spares and the journals.
io::Task<Stack::Started> Create(io::SystemLoop& loop,
                                const ServerOptions& options, Devices devices,
                                raid::StartOptions start) {
  raid::CreateOptions create = options.shape;
  auto next = devices.begin();
  for (size_t i = 0; i < options.devices.size(); ++i) {
    const bool missing = options.devices[i] == kMissingDevice;
    if (i < options.devices.size() - options.spares) {
      create.members.push_back(missing ? nullptr : *next++);
    } else if (!missing) {
      create.spares.push_back(*next++);
    }
  }
  create.journals.assign(next, devices.end());

  std::vector<Contents> contents(devices.size());
  io::TaskGroup inspections(loop);
  for (size_t i = 0; i < devices.size(); ++i)
    inspections.Spawn(Inspect(*devices[i], contents[i]));
  CO_RETURN_IF_ERROR(co_await inspections.Join());
  Claims claims;
  if (create.uuid) claims.push_back(ArrayClaim(*create.uuid));
  for (size_t i = 0; i < devices.size(); ++i) {
    create.pasts[devices[i].get()] = contents[i].past;
    std::ranges::copy(contents[i].claims, std::back_inserter(claims));
  }
  CO_RETURN_IF_ERROR(co_await TakeClaims(loop, options.name, claims));
  CO_ASSIGN_OR_RETURN(const raid::CreatePlan plan,
                      raid::PlanCreation(create, options.read_only));
  if (!options.run && !options.read_only) {
    CO_RETURN_IF_ERROR(
        co_await ConfirmOverwriting(loop, devices, contents, plan.notices));
  }
  devices.clear();
  co_return co_await Stack::Create(loop, std::move(create), std::move(start));
}

io::Task<Stack::Started> Build(io::SystemLoop& loop,
                               const ServerOptions& options, Devices devices,
                               raid::StartOptions start) {
  std::optional<std::string> id;
  if (!options.volume_id.empty()) id = options.volume_id;
  if (const auto found = co_await raid::ReadSuperblock(*devices.front());
      found.ok() && found->has(raid::kFeatureVolumeJournal)) {
    start.notice(absl::StrCat(options.devices.front(),
                              " holds a volume's journal, and is served as it "
                              "is; to recover that volume, name it first"));
  }
  if (!options.read_only) {
    CO_RETURN_IF_ERROR(
        co_await CheckContentUnclaimed(loop, options.name, *devices.front()));
  }
  Claims claims =
      co_await ReadClaims({devices.begin() + 1, devices.end()}, std::nullopt);
  BuildOptions build = {
      .devices = std::move(devices),
      .offload = std::bind_front(&io::SystemLoop::Offload, &loop),
      .trust_cache = options.trust_cache};
  CO_ASSIGN_OR_RETURN(build.records,
                      OpenVolumeRecordFile(options.devices.front(), id, start));
  claims.insert(claims.begin(), {.kind = Claim::Kind::kVolume,
                                 .id = build.records->identity(),
                                 .device = options.devices.front()});
  CO_RETURN_IF_ERROR(co_await TakeClaims(loop, options.name, claims));
  co_return co_await Stack::Build(loop, std::move(build), std::move(start));
}

void ShowReplay(ProgressLine& line, uint64_t done, uint64_t size) {
  if (!line.due() || size == 0) return;
  line.Show(absl::StrFormat(
      "%s  reading the journal: %s of at most %s",
      ProgressBar(static_cast<double>(done) / static_cast<double>(size)),
      BinarySize(done), BinarySize(size)));
}

}  // namespace

io::Task<Stack::Started> StartStack(
    io::SystemLoop& loop, const ServerOptions& options, DeviceOpener& opener,
    StartContext context, std::vector<control::Assignment>& settings) {
  CO_ASSIGN_OR_RETURN(raid::StartOptions start,
                      MakeStartOptions(options, settings));
  const auto line = std::make_shared<ProgressLine>();
  start.progress = [weak = std::weak_ptr(line), tell = context.on_progress](
                       uint64_t done, uint64_t size) {
    tell();
    if (const auto shown = weak.lock()) ShowReplay(*shown, done, size);
  };

  std::vector<std::string> names = options.devices;
  if (options.mode == StartMode::kCreate) {
    std::erase(names, kMissingDevice);
    names.insert(names.end(), options.journals.begin(), options.journals.end());
  }
  const bool reopen = context.resuming && options.mode != StartMode::kCreate;
  CO_ASSIGN_OR_RETURN(
      Devices devices,
      co_await (reopen ? ReopenDevices(loop, options, opener)
                       : opener.OpenAll(std::move(names), options.read_only)));

  switch (options.mode) {
    case StartMode::kCreate:
      co_return co_await Create(loop, options, std::move(devices),
                                std::move(start));
    case StartMode::kBuild:
      co_return co_await Build(loop, options, std::move(devices),
                               std::move(start));
    case StartMode::kAssemble:
      break;
  }
  CO_ASSIGN_OR_RETURN(const bool undone,
                      co_await UndoUuidChange(devices, options.read_only));
  if (undone)
    start.notice("a change of the UUID was cut off, and is taken back");
  CO_RETURN_IF_ERROR(co_await TakeClaims(
      loop, options.name, co_await ReadClaims(devices, options.shape.uuid)));
  raid::AssembleOptions assemble = {
      .devices = std::move(devices),
      .uuid = options.shape.uuid,
      .run_degraded = options.run || options.force};
  co_return co_await Stack::Assemble(loop, std::move(assemble),
                                     std::move(start));
}

void UpdateClaims(const std::string& array, Stack& stack) {
  const raid::ArrayStatus status = stack.array().Status();
  Claims claims = {ArrayClaim(status.uuid)};
  if (const std::optional<std::string> identity = stack.volume_identity())
    claims = {{.kind = Claim::Kind::kVolume, .id = *identity}};
  for (const raid::DeviceStatus& device : status.devices) {
    claims.push_back(
        DeviceClaim(status.uuid, device.number, device.uuid, device.name));
  }
  if (const cache::CacheStatus cache = stack.cache().Status(); cache.attached())
    claims.push_back(CacheClaim(cache.format_id, cache.device));
  const absl::Status published = PublishClaims(array, claims);
  LOG_IF(WARNING, !published.ok()) << published.message();
}

}  // namespace nbdraid::tools
