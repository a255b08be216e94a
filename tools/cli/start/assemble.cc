#include <algorithm>
#include <filesystem>
#include <set>
#include <system_error>
#include <utility>

#include "absl/strings/str_cat.h"
#include "io/status_macros.h"
#include "tools/cli/client/client.h"
#include "tools/cli/devices/device_header.h"
#include "tools/cli/start/arrival.h"
#include "tools/cli/start/launcher.h"
#include "tools/cli/start/modes.h"
#include "tools/cli/start/unlisted.h"
#include "tools/cli/start/update.h"
#include "tools/config/config.h"
#include "tools/launch/inactive_arrays.h"
#include "tools/launch/run_directory.h"
#include "tools/output/terminal.h"
#include "tools/stack/uuid_change.h"

namespace nbdraid::tools {
namespace {

// Sorts out devices by whether they belong to an array.
class Selection {
 public:
  explicit Selection(const ArrayConfig& array) : array_(array) {}

  // False if the device may yet be a 1.0 member that has grown.
  bool Offer(const DeviceHeader& header) {
    if (const auto* cache =
            std::get_if<cache::Superblock>(&header.superblock)) {
      caches_.emplace_back(header.name, cache->origin_name);
      return true;
    }
    if (const auto* foreign =
            std::get_if<raid::ForeignSuperblock>(&header.superblock)) {
      if (foreign->array && foreign->array->uuid == array_.uuid) {
        near_miss_ =
            absl::StrCat(header.name, " is part of ", foreign->description,
                         ", which nbdraid does not serve");
      }
      return true;
    }
    const auto& own = std::get<raid::Superblock>(header.superblock);
    if (Take(header.name, own)) return true;
    // Assembly decides which of a device's superblocks counts.
    return std::ranges::any_of(header.others, [&](const auto& other) {
      return other.metadata() == raid::Metadata::k10 &&
             Take(header.name, other);
    });
  }

  // Where to look for the members that were not found, if anywhere.
  std::optional<raid::Search> NextSearch() const {
    if (!members_.empty() && end_sectors_.empty()) return std::nullopt;
    return raid::Search{.displaced = true, .likely_sectors = end_sectors_};
  }

  std::vector<std::string> Devices() const {
    std::vector<std::string> devices;
    std::set<std::string> uuids;
    for (const auto& [name, superblock] : seen_) {
      if (!IsKin(superblock) || std::ranges::count(devices, name) > 0) continue;
      devices.push_back(name);
      uuids.insert(raid::FormatUuid(superblock.array_uuid));
    }
    for (const auto& [name, origin] : caches_) {
      if (uuids.contains(origin)) devices.push_back(name);
    }
    return devices;
  }

  const std::string& near_miss() const { return near_miss_; }

 private:
  // An --update that was cut off leaves an array with two names or two UUIDs.
  bool IsKin(const raid::Superblock& one) const {
    return std::ranges::any_of(members_, [&](const raid::Superblock& member) {
      return one.array_uuid == member.array_uuid ||
             IsAheadInUuidChange(one, member) ||
             IsAheadInUuidChange(member, one);
    });
  }

  bool Take(const std::string& name, const raid::Superblock& member) {
    seen_.push_back({.name = name, .superblock = member});
    if (array_.Matches(member.array_uuid, member.name)) {
      members_.push_back(member);
      if (member.metadata() == raid::Metadata::k10)
        end_sectors_.push_back(member.super_offset);
      return true;
    }
    if (member.array_uuid == array_.uuid) {
      near_miss_ =
          absl::StrCat("the array with the UUID of ", array_.name, " is named ",
                       member.name, ", not ", array_.superblock_name,
                       "; correct the name, or leave it out");
    }
    return false;
  }

  const ArrayConfig& array_;
  std::vector<ArrayMember> seen_;
  std::vector<raid::Superblock> members_;
  std::vector<uint64_t> end_sectors_;
  std::vector<std::pair<std::string, std::string>> caches_;
  std::string near_miss_;
};

// Those of `candidates` that belong to the array.
absl::StatusOr<std::vector<std::string>> FindDevices(
    const ArrayConfig& array, const std::vector<std::string>& candidates) {
  ASSIGN_OR_RETURN(const auto loop, io::SystemLoop::Create());
  Selection selection(array);
  std::vector<std::string> left;
  const auto offer = [&](const std::string& name, const raid::Search& search) {
    const auto header = loop->Run(ReadDeviceHeader(*loop, name, search));
    return header.ok() ? selection.Offer(*header)
                       : !absl::IsNotFound(header.status());
  };
  for (const std::string& name : candidates) {
    if (!offer(name, {})) left.push_back(name);
  }
  if (const std::optional<raid::Search> search = selection.NextSearch()) {
    for (const std::string& name : left) offer(name, *search);
  }
  if (auto devices = selection.Devices(); !devices.empty()) return devices;
  if (!selection.near_miss().empty()) {
    return absl::NotFoundError(absl::StrCat(
        array.origin, array.origin.empty() ? "" : ": ", selection.near_miss()));
  }
  return absl::NotFoundError(absl::StrCat(
      "found no device of ", array.name,
      array.uuid ? absl::StrCat(" (UUID ", raid::FormatUuid(*array.uuid), ")")
                 : "",
      " among the ", candidates.size(),
      " that were looked at; --examine shows what a device belongs to"));
}

// The command line adds to the configuration, and overrides it.
Outcome AssembleConfigured(const Command& command, const Config& config,
                           const ArrayConfig& array) {
  if (!array.foreign.empty()) {
    return absl::UnimplementedError(
        absl::StrCat(array.origin, ": ", array.name,
                     " is not for nbdraid: ", array.foreign));
  }
  RETURN_IF_ERROR(AsFailure(array.mistake));
  if (!command.server.listen.empty())
    RETURN_IF_ERROR(AsFailure(array.unknown_word));
  ServerOptions options = command.server;
  ASSIGN_OR_RETURN(options.name, ArrayName(array.name));
  options.run |= !command.no_degraded;
  options.attach |= array.attach;
  if (!options.driver) options.driver = array.driver;
  options.buffered |= array.buffered;
  options.trust_cache = array.trust_cache;
  options.volume_id = array.volume_id;
  if (!options.timeout_seconds) options.timeout_seconds = array.timeout_seconds;
  options.settings.insert(options.settings.begin(), array.settings.begin(),
                          array.settings.end());
  if (options.listen.empty()) options.listen = array.listen;
  if (options.metrics.empty()) options.metrics = array.metrics;
  if (options.tls_certificates.empty() && options.tls_psk.empty()) {
    options.tls_certificates = array.tls_certificates;
    options.tls_psk = array.tls_psk;
  }
  RETURN_IF_ERROR(WaitForDevices(
      config, array, absl::Seconds(command.device_wait_seconds.value_or(0))));
  if (array.volume.empty()) {
    ASSIGN_OR_RETURN(options.devices,
                     FindDevices(array, AnsweringCandidates(config, array)));
    WarnOfUnlistedDevices(config, array, options.devices);
  } else {
    options.mode = StartMode::kBuild;
    if (!array.devices.empty()) options.devices = config.Candidates(array);
    options.devices.insert(options.devices.begin(), array.volume);
  }
  RETURN_IF_ERROR(ApplyUpdate(command, options));
  return LaunchServer(std::move(options));
}

// Lines that are for one array. The first that works is used.
using Alternatives = std::vector<ArrayConfig>;

absl::StatusOr<Alternatives> NamedLines(const Command& command,
                                        const Config& config,
                                        const std::string& operand) {
  ASSIGN_OR_RETURN(const std::string name, ArrayName(operand));
  Alternatives lines = config.arrays;
  std::erase_if(lines,
                [&](const ArrayConfig& line) { return line.name != name; });
  const raid::CreateOptions& wanted = command.server.shape;
  if (wanted.uuid || !wanted.name.empty()) {
    lines.resize(1, {.name = name});
    lines.front().uuid = wanted.uuid;
    lines.front().superblock_name = wanted.name;
  }
  if (!lines.empty()) return lines;
  return absl::NotFoundError(absl::StrCat(name, " is not in ", config.path,
                                          "; give its devices after its name"));
}

// The arrays that the command names, or else all that are ours.
absl::StatusOr<std::vector<Alternatives>> ChosenLines(const Command& command,
                                                      const Config& config) {
  std::vector<Alternatives> arrays;
  for (const std::string& operand : command.operands) {
    ASSIGN_OR_RETURN(arrays.emplace_back(),
                     NamedLines(command, config, operand));
  }
  if (!arrays.empty()) return arrays;
  std::vector<ArrayConfig> lines = config.arrays;
  const bool unlisted = std::ranges::all_of(lines, &ArrayConfig::ignored);
  if (unlisted) {
    ASSIGN_OR_RETURN(lines, FindUnlistedArrays(command, config));
  }
  const std::optional<raid::Uuid>& uuid = command.server.shape.uuid;
  for (const ArrayConfig& line : lines) {
    if (uuid && line.uuid != uuid) continue;
    if (!line.foreign.empty()) {
      if (!command.server.quiet)
        Say(absl::StrCat(line.origin, ": passing over ", line.name, ": ",
                         line.foreign));
      continue;
    }
    const auto same =
        std::ranges::find_if(arrays, [&](const Alternatives& others) {
          return others.front().name == line.name ||
                 (line.uuid && others.front().uuid == line.uuid);
        });
    (same == arrays.end() ? arrays.emplace_back() : *same).push_back(line);
  }
  if (!arrays.empty()) return arrays;
  return absl::NotFoundError(absl::StrCat(
      "no arrays found in ", config.path, unlisted ? " or on the devices" : "",
      "; --detail --scan prints lines for it"));
}

int AssembleFirstThatWorks(const Command& command, const Config& config,
                           const Alternatives& lines) {
  for (const ArrayConfig& line : lines) {
    if (command.operands.empty() && !command.server.foreground &&
        Request(line.name, {"status"}).ok()) {
      return kExitSuccess;
    }
    const Outcome outcome = AssembleConfigured(command, config, line);
    if (outcome.ok()) return *outcome;
    Say(outcome.status().message());
    // A line with a mistake does not give way: the next may lack its TLS.
    if (!absl::IsNotFound(outcome.status()) && line.foreign.empty()) break;
  }
  return kExitFailure;
}

Outcome AssembleFromConfig(const Command& command) {
  const absl::StatusOr<Config> config = ReadConfig(command.config);
  RETURN_IF_ERROR(AsFailure(config.status()));
  for (const std::string& notice : config->notices) Say(notice);
  ASSIGN_OR_RETURN(const std::vector<Alternatives> arrays,
                   ChosenLines(command, *config));
  if (command.server.foreground && arrays.size() > 1)
    return absl::InvalidArgumentError("--foreground serves one array; name it");
  int exit_status = kExitSuccess;
  for (const Alternatives& lines : arrays)
    exit_status |= AssembleFirstThatWorks(command, *config, lines);
  return exit_status;
}

Outcome AssembleNamedDevices(const Command& command) {
  ASSIGN_OR_RETURN(ServerOptions options,
                   NamedServer(command, StartMode::kAssemble));
  if (options.shape.uuid || !options.shape.name.empty()) {
    const ArrayConfig wanted = {.name = options.name,
                                .uuid = options.shape.uuid,
                                .superblock_name = options.shape.name};
    ASSIGN_OR_RETURN(options.devices, FindDevices(wanted, options.devices));
  }
  RETURN_IF_ERROR(ApplyUpdate(command, options));
  ForgetInactive(options.name);
  const Outcome outcome = LaunchServer(options);
  if (outcome.ok() && *outcome != kExitSuccess && command.update.empty() &&
      !Call::Connect(options.name).ok()) {
    std::error_code ignored;
    RememberInactive(options.name,
                     {.directory = std::filesystem::current_path(ignored),
                      .arguments = command.arguments});
  }
  return outcome;
}

}  // namespace

Outcome RunAssemble(const Command& command) {
  ASSIGN_OR_RETURN(const Command prepared, PrepareUpdate(command));
  return command.scan || command.operands.size() == 1
             ? AssembleFromConfig(prepared)
             : AssembleNamedDevices(prepared);
}

}  // namespace nbdraid::tools
