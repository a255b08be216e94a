#include <unistd.h>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_format.h"
#include "absl/strings/str_replace.h"
#include "io/status_macros.h"
#include "io/system/open_device.h"
#include "tools/cli/client/array_facts.h"
#include "tools/cli/devices/device_header.h"
#include "tools/cli/manage/modes.h"
#include "tools/launch/run_directory.h"
#include "tools/output/terminal.h"
#include "tools/output/text.h"

namespace nbdraid::tools {
namespace {

using Lines = std::vector<std::string>;

std::string ArrayLine(const ArrayFacts& array) {
  return absl::StrFormat(
      "%s %s %d devices, %d spare%s. Use nbdraid --detail for more detail.",
      absl::StrReplaceAll(BinarySize(array.size_bytes), {{" ", ""}}),
      array.level, array.raid_devices, array.spares,
      array.spares == 1 ? "" : "s");
}

std::string MemberLine(const std::string& name,
                       const raid::Superblock& superblock) {
  if (superblock.has(raid::kFeatureVolumeJournal))
    return "journal of a plain volume";
  const std::optional<ArrayFacts> array =
      FindRunning(raid::FormatUuid(superblock.array_uuid));
  const char* activity = !array                                 ? "inactive"
                         : IsAmongDevices(name, array->devices) ? "active"
                                                                : "mismatch";
  return absl::StrFormat("device %d in %d device %s %s %s",
                         superblock.device_number, superblock.raid_disks,
                         activity, raid::MdLevelName(superblock.level),
                         array ? ArrayDevice(array->name) : "array");
}

std::string DeviceLine(const DeviceHeader& header) {
  if (const auto* own = std::get_if<raid::Superblock>(&header.superblock))
    return MemberLine(header.name, *own);
  if (const auto* cache = std::get_if<cache::Superblock>(&header.superblock))
    return "read cache of " + cache->origin_name;
  return "part of " +
         std::get<raid::ForeignSuperblock>(header.superblock).description;
}

// A name may be a running array's and a file's at once.
absl::StatusOr<Lines> Query(io::SystemLoop& loop, const std::string& name) {
  const absl::StatusOr<std::string> array = ArrayName(name);
  const absl::StatusOr<ArrayFacts> facts =
      array.ok() ? AskFacts(*array) : array.status();
  Lines lines = {facts.ok() ? ArrayLine(*facts) : "is not an md array"};
  if (!io::IsNbdUri(name) && access(name.c_str(), F_OK) != 0 && array.ok()) {
    RETURN_IF_ERROR(facts.status());
    return lines;
  }
  const absl::StatusOr<DeviceHeader> header =
      loop.Run(ReadDeviceHeader(loop, name));
  if (header.ok()) {
    lines.push_back(DeviceLine(*header) +
                    ".  Use nbdraid --examine for more detail.");
  } else if (!absl::IsNotFound(header.status()) ||
             !io::DeviceIdentity(name).ok()) {
    return header.status();
  }
  return lines;
}

}  // namespace

Outcome RunQuery(const Command& command) {
  if (command.operands.empty())
    return absl::InvalidArgumentError("no devices given");
  ASSIGN_OR_RETURN(const auto loop, io::SystemLoop::Create());
  int exit_status = kExitSuccess;
  for (const std::string& name : command.operands) {
    const absl::StatusOr<Lines> lines = Query(*loop, name);
    if (!lines.ok()) {
      Say(lines.status().message());
      exit_status = kExitFailure;
    }
    for (const std::string& line : lines.value_or(Lines()))
      Print(Printable(absl::StrCat(name, ": ", line)) + "\n");
  }
  return exit_status;
}

}  // namespace nbdraid::tools
