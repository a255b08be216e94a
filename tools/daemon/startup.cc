#include "tools/daemon/startup.h"

#include <unistd.h>

#include <algorithm>
#include <memory>
#include <utility>

#include "absl/strings/match.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_format.h"
#include "control/controller.h"
#include "control/table.h"
#include "glog/logging.h"
#include "io/status_macros.h"
#include "tools/daemon/contents.h"
#include "tools/terminal.h"
#include "tools/text.h"
#include "tools/volume_ledger_file.h"

namespace nbdraid::tools {
namespace {

using Devices = std::vector<raid::DevicePtr>;

// Checks every --set, and gives the engine what must hold from the start.
absl::StatusOr<raid::StartOptions> MakeStartOptions(
    const ServerOptions& options) {
  raid::StartOptions start = {.read_only = options.read_only,
                              .force = options.force};
  control::Tunables tunables;
  ASSIGN_OR_RETURN(const auto assignments,
                   control::ParseAssignments(options.settings));
  for (const auto& [name, value] : assignments) {
    ASSIGN_OR_RETURN(const control::Attribute* attribute,
                     control::FindAttribute(name));
    RETURN_IF_ERROR(control::Tune(*attribute, value, tunables));
    if (attribute->path == "md/sync_action")
      start.frozen = absl::EqualsIgnoreCase(value, "frozen");
  }
  start.settings = tunables.array;
  start.notice = [](const std::string& text) { LOG(WARNING) << text; };
  return start;
}

io::Task<absl::Status> ConfirmOverwriting(io::SystemLoop& loop,
                                          const Devices& devices) {
  std::vector<std::string> findings;
  for (const raid::DevicePtr& device : devices) {
    CO_ASSIGN_OR_RETURN(const Contents contents,
                        co_await FindContents(*device));
    if (!contents.description.empty()) {
      findings.push_back(
          absl::StrCat(device->info().name, " ", contents.description));
    }
  }
  if (findings.empty()) co_return absl::OkStatus();
  if (isatty(STDIN_FILENO) != 1) {
    co_return absl::FailedPreconditionError(absl::StrCat(
        findings.front(),
        findings.size() > 1 ? absl::StrCat(", and ", findings.size() - 1,
                                           " more of the devices are not blank")
                            : "",
        "; give --run to overwrite ", findings.size() > 1 ? "them" : "it"));
  }
  for (const std::string& finding : findings) Say(finding);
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
  CO_RETURN_IF_ERROR(raid::PlanArray(create).status());
  if (!options.run)
    CO_RETURN_IF_ERROR(co_await ConfirmOverwriting(loop, devices));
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
  BuildOptions build = {.devices = std::move(devices),
                        .trust_cache = options.trust_cache};
  CO_ASSIGN_OR_RETURN(build.ledger,
                      OpenVolumeLedger(options.devices.front(), id, start));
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

io::Task<Stack::Started> StartStack(io::SystemLoop& loop,
                                    const ServerOptions& options,
                                    DeviceOpener& opener) {
  CO_ASSIGN_OR_RETURN(raid::StartOptions start, MakeStartOptions(options));
  const auto line = std::make_shared<ProgressLine>();
  start.progress = [weak = std::weak_ptr(line)](uint64_t done, uint64_t size) {
    if (const auto shown = weak.lock()) ShowReplay(*shown, done, size);
  };

  std::vector<std::string> names = options.devices;
  if (options.mode == StartMode::kCreate) {
    std::erase(names, kMissingDevice);
    names.insert(names.end(), options.journals.begin(), options.journals.end());
  }
  CO_ASSIGN_OR_RETURN(
      Devices devices,
      co_await opener.OpenAll(std::move(names), options.read_only));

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
  raid::AssembleOptions assemble = {
      .devices = std::move(devices),
      .uuid = options.shape.uuid,
      .run_degraded = options.run || options.force};
  co_return co_await Stack::Assemble(loop, std::move(assemble),
                                     std::move(start));
}

}  // namespace nbdraid::tools
