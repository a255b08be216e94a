#include <algorithm>
#include <filesystem>
#include <optional>
#include <set>
#include <system_error>
#include <utility>

#include "absl/strings/match.h"
#include "absl/strings/str_cat.h"
#include "io/status_macros.h"
#include "io/system/open_device.h"
#include "io/system/socket.h"
#include "tools/cli/boot/boot_unit.h"
#include "tools/cli/boot/lasting_name.h"
#include "tools/cli/boot/mdadm_conf.h"
#include "tools/cli/boot/modes.h"
#include "tools/cli/boot/system_files.h"
#include "tools/cli/client/client.h"
#include "tools/cli/devices/device_header.h"
#include "tools/config/config.h"
#include "tools/config/devices.h"
#include "tools/launch/handover.h"
#include "tools/launch/run_directory.h"
#include "tools/output/terminal.h"

namespace nbdraid::tools {
namespace {

namespace fs = std::filesystem;

constexpr char kConfig[] = "/etc/nbdraid/nbdraid.conf";

// Holds the array's line, unless the user has written one.
fs::path OwnConfigFile(const std::string& name) {
  return SystemPath(absl::StrCat(kConfig, ".d/", name, ".enabled.conf"));
}

absl::StatusOr<std::string> OnlyArray(const Command& command) {
  if (command.operands.size() != 1)
    return absl::InvalidArgumentError("give one array, such as md0");
  return ArrayName(command.operands.front());
}

bool IsDisk(const std::string& device) {
  std::error_code error;
  return fs::is_block_file(device, error);
}

// Nothing if the array is not running.
absl::StatusOr<std::optional<ArrayConfig>> RunningLine(
    const std::string& name) {
  const control::Reply reply = Request(name, {"detail", "brief"});
  if (absl::IsUnavailable(reply.status())) return std::nullopt;
  RETURN_IF_ERROR(reply.status());
  Notices notices;
  ASSIGN_OR_RETURN(const auto statements,
                   SplitStatements(reply->at(0), name, notices));
  return ParseArray(statements.at(0), "/", notices);
}

// Leaves out what may have changed by the next boot: the names of disks, the
// shape, and settings, which would override those saved on the devices.
absl::StatusOr<std::string> LastingLine(ArrayConfig line) {
  line.devices = ExpandPatterns(line.devices);
  if (!line.volume.empty()) {
    // It has no superblock to be found by.
    ASSIGN_OR_RETURN(line.volume, LastingName(line.volume));
    for (std::string& device : line.devices) {
      ASSIGN_OR_RETURN(device, LastingName(device));
    }
  } else if (std::erase_if(line.devices, IsDisk) > 0 || line.devices.empty()) {
    line.devices.emplace_back(kPartitions);
  }
  line.superblock_name = line.level = line.metadata = "";
  line.raid_devices = line.spares = 0;
  line.settings.clear();
  return FormatArrayLine(line);
}

bool IsOnNetwork(const std::string& address) {
  const std::string host =
      io::ParseTcpAddress(address).value_or(io::TcpAddress{}).host;
  return !host.starts_with("127.") &&
         !std::set<std::string>{"", "localhost", "::1", "::", "0.0.0.0"}
              .contains(host);
}

BootNeeds NeedsOf(const Command& command, const ArrayConfig& line,
                  std::vector<std::string> paths) {
  BootNeeds needs = {.network = command.network ||
                                std::ranges::any_of(line.listen, IsOnNetwork) ||
                                IsOnNetwork(line.metrics),
                     .device_wait_seconds = command.device_wait_seconds};
  std::set<std::string> folders;
  if (!line.volume.empty()) folders.insert("/var/lib/nbdraid");
  paths.insert(paths.end(), {line.volume, line.tls_psk, line.tls_certificates});
  for (const std::string& path : paths) {
    if (io::IsNbdUri(path)) {
      needs.network = true;
    } else if (!path.empty() && !IsDisk(path)) {
      // A link and its target may be on different file systems.
      std::error_code error;
      for (const fs::path& each :
           {fs::path(path), fs::canonical(path, error)}) {
        if (each.empty()) continue;
        folders.insert(fs::is_directory(each, error) ? each
                                                     : each.parent_path());
      }
    }
  }
  needs.folders.assign(folders.begin(), folders.end());
  return needs;
}

// The file that mdadm reads comes first, and then those of its folder.
std::vector<fs::path> MdadmFiles() {
  std::error_code error;
  fs::path main = SystemPath("/etc/mdadm/mdadm.conf");
  if (const fs::path older = SystemPath("/etc/mdadm.conf");
      !fs::exists(main, error) && fs::exists(older, error)) {
    main = older;
  }
  std::vector<fs::path> files = {main};
  for (const fs::path& file :
       fs::directory_iterator(main.string() + ".d", error)) {
    if (file.extension() == ".conf") files.push_back(file);
  }
  return files;
}

// Nothing for a plain volume.
std::optional<HiddenArray> ToHide(const ArrayConfig& line) {
  if (!line.uuid) return std::nullopt;
  const auto is_among = [uuid =
                             *line.uuid](const std::vector<std::string>& list) {
    return std::ranges::any_of(
        ReadMembers(ExpandPatterns(list)).value_or(std::vector<ArrayMember>()),
        [&](const ArrayMember& one) {
          return one.superblock.array_uuid == uuid;
        });
  };
  return HiddenArray{line.name, *line.uuid, line.superblock_name, is_among};
}

// Hides the array from mdadm, or with nothing to hide undoes that. Gives
// whether any file has or had our edits.
absl::StatusOr<bool> EditMdadmFiles(const std::string& name,
                                    const std::optional<HiddenArray>& hidden,
                                    FileChanges& changes) {
  bool concerned = hidden.has_value();
  const std::vector<fs::path> files = MdadmFiles();
  for (const fs::path& file : files) {
    ASSIGN_OR_RETURN(const std::string before, ReadSystemFile(file));
    std::string text = WithoutOurEdits(before, name);
    if (hidden) text = WithoutArrayLines(text, *hidden);
    if (hidden && file == files.front()) text = WithIgnoreLine(text, *hidden);
    if (text == before) continue;
    concerned = true;
    if (std::error_code error; text.empty() && !fs::is_symlink(file, error)) {
      changes.Remove(file);
    } else {
      changes.Write(file, text);
    }
  }
  return concerned;
}

// Makes the changes, and has systemd and the initramfs take them up.
absl::Status Commit(const Command& command, const FileChanges& changes,
                    bool concerns_mdadm) {
  ASSIGN_OR_RETURN(const std::vector<std::string> done, changes.Apply());
  for (const std::string& sentence : done) {
    if (!command.server.quiet) Say(sentence);
  }
  if (SystemdIsInCharge())
    RETURN_IF_ERROR(RunProgram({"systemctl", "daemon-reload"}));
  if (!concerns_mdadm || !ChosenRoot().empty()) return absl::OkStatus();
  const absl::Status status =
      RunProgram({"/usr/sbin/update-initramfs", "-u", "-k", "all"});
  if (status.ok() || absl::IsNotFound(status)) return absl::OkStatus();
  return absl::UnknownError(
      absl::StrCat(status.message(),
                   "; all else is done, but the initramfs has the old "
                   "mdadm.conf until that command succeeds"));
}

bool IsOwnLine(const ArrayConfig& line) {
  return line.origin.starts_with(OwnConfigFile(line.name).string() + ":");
}

// The first line that the user has for the array, or else ours, or null.
absl::StatusOr<const ArrayConfig*> ConfiguredLine(const Config& config,
                                                  const std::string& name) {
  const ArrayConfig* found = nullptr;
  for (const ArrayConfig& line : config.arrays) {
    if (!line.foreign.empty() || line.name != name) continue;
    RETURN_IF_ERROR(AsFailure(line.mistake));
    if (found == nullptr || IsOwnLine(*found)) found = &line;
  }
  return found;
}

// A boot takes the first line that works, so all with the array's name must be
// for that array, and no other may be.
absl::Status CheckLines(const Config& config, const ArrayConfig& array) {
  for (const ArrayConfig& line : config.arrays) {
    if (!line.foreign.empty()) continue;
    const bool same_name = line.name == array.name;
    const bool same_array =
        line.uuid ? line.uuid == array.uuid
        : line.volume.empty()
            ? same_name && array.uuid &&
                  line.Matches(*array.uuid, array.superblock_name)
            : line.volume == array.volume ||
                  IsAmongDevices(line.volume, {array.volume});
    if (same_name == same_array) continue;
    return absl::FailedPreconditionError(absl::StrCat(
        line.origin, ": ",
        same_name ? "another array is called " : "the array is called ",
        line.name, " there; change that line, or --disable ", line.name));
  }
  return absl::OkStatus();
}

}  // namespace

Outcome RunEnable(const Command& command) {
  ASSIGN_OR_RETURN(const std::string name, OnlyArray(command));
  const BootUnit unit(name);
  RETURN_IF_ERROR(unit.CheckUsable());
  const absl::StatusOr<Config> config = ReadSystemConfig();
  RETURN_IF_ERROR(AsFailure(config.status()));
  ASSIGN_OR_RETURN(const std::optional<ArrayConfig> running, RunningLine(name));
  ASSIGN_OR_RETURN(const ArrayConfig* configured,
                   ConfiguredLine(*config, name));
  if (!running && (configured == nullptr ||
                   (!configured->uuid && configured->volume.empty()))) {
    return absl::FailedPreconditionError(
        absl::StrCat(name, " is not running, and ", config->path,
                     " does not give its UUID; assemble it first"));
  }
  const ArrayConfig& known = running ? *running : *configured;
  RETURN_IF_ERROR(CheckLines(*config, known));

  FileChanges changes;
  ASSIGN_OR_RETURN(const bool concerns_mdadm,
                   EditMdadmFiles(name, ToHide(known), changes));
  const bool has_users_line = configured != nullptr && !IsOwnLine(*configured);
  const bool writes_line = running && !has_users_line;
  if (has_users_line) changes.Remove(OwnConfigFile(name));
  if (writes_line) {
    ASSIGN_OR_RETURN(const std::string line, LastingLine(*running));
    changes.Write(OwnConfigFile(name),
                  absl::StrCat("# nbdraid --enable rewrites this file. To edit "
                               "the line, move it to ",
                               kConfig, ".\n", line, "\n"));
  }
  const BootNeeds needs = NeedsOf(command, writes_line ? *running : *configured,
                                  running ? ExpandPatterns(running->devices)
                                          : config->Candidates(*configured));
  unit.Install(needs, changes);
  RETURN_IF_ERROR(Commit(command, changes, concerns_mdadm));
  if (!command.server.quiet) {
    Say(absl::StrCat(name,
                     " now starts at boot. To mount it, add this line to "
                     "/etc/fstab, with a folder of your choice:"));
  }
  Print(unit.FstabLine(needs));
  return kExitSuccess;
}

Outcome RunDisable(const Command& command) {
  ASSIGN_OR_RETURN(const std::string name, OnlyArray(command));
  const BootUnit unit(name);
  const bool was_enabled = unit.enabled();
  FileChanges changes;
  if (Call::Connect(name).ok() || IsKept(name))
    RETURN_IF_ERROR(unit.KeepOrderUntilShutdown(changes));
  unit.Uninstall(changes);
  changes.Remove(OwnConfigFile(name));
  ASSIGN_OR_RETURN(const bool concerns_mdadm,
                   EditMdadmFiles(name, std::nullopt, changes));
  RETURN_IF_ERROR(Commit(command, changes, concerns_mdadm));
  if (!command.server.quiet) {
    Say(absl::StrCat(name, was_enabled ? " no longer starts at boot; take its "
                                         "line out of /etc/fstab"
                                       : " was not enabled"));
  }
  return kExitSuccess;
}

}  // namespace nbdraid::tools
