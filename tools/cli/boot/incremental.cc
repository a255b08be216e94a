#include <algorithm>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_join.h"
#include "io/status_macros.h"
#include "io/system/open_device.h"
#include "tools/cli/boot/boot_unit.h"
#include "tools/cli/boot/modes.h"
#include "tools/cli/boot/system_files.h"
#include "tools/cli/client/absolute_device.h"
#include "tools/cli/client/client.h"
#include "tools/cli/start/arrival.h"
#include "tools/cli/start/modes.h"
#include "tools/config/config.h"
#include "tools/launch/arrivals.h"
#include "tools/output/terminal.h"

namespace nbdraid::tools {
namespace {

Outcome Start(const Command& command, const std::string& array) {
  if (!command.config && SystemdIsInCharge()) {
    std::vector<std::string> words = {"systemctl", "start",
                                      BootUnit(array).name()};
    if (command.background) words.emplace_back("--no-block");
    RETURN_IF_ERROR(RunProgram(words));
    return kExitSuccess;
  }
  Command assemble = command;
  assemble.operands = {array};
  assemble.server.attach = !command.config;
  return RunAssemble(assemble);
}

Outcome Admit(const Command& command, io::SystemLoop& loop,
              const ArrayConfig& array, const std::string& device,
              const raid::Superblock& superblock) {
  const auto tell = [&](const auto&... words) {
    if (!command.server.quiet) Say(absl::StrCat(device, words...));
    return kExitSuccess;
  };
  if (Call::Connect(array.name).ok()) {
    return tell(" belongs to ", array.name,
                ", which is running; --re-add takes it if it is missing there");
  }
  ASSIGN_OR_RETURN(const std::vector<std::string> arrived,
                   NoteArrival(array.name, superblock.device_uuid, device));
  const std::vector<std::string> absent = AbsenteesAmong(loop, array, arrived);
  if (!absent.empty() && !command.server.run) {
    return tell(" belongs to ", array.name, ", which still waits for ",
                absl::StrJoin(absent, ", "));
  }
  return Start(command, array.name);
}

// Whether an assembly of the array would look at the device.
bool MayHold(const Config& config, const ArrayConfig& array,
             const std::string& device) {
  return std::ranges::count(config.Candidates(array),
                            io::DeviceIdentity(device), io::DeviceIdentity) > 0;
}

}  // namespace

Outcome RunIncremental(const Command& command) {
  if (command.operands.size() != 1)
    return absl::InvalidArgumentError("give one device");
  const std::string device = AbsoluteDevice(command.operands.front());
  RETURN_IF_ERROR(AsFailure(io::DeviceIdentity(device).status()));
  const absl::StatusOr<Config> config =
      command.config ? ReadConfig(command.config) : ReadSystemConfig();
  RETURN_IF_ERROR(AsFailure(config.status()));
  ASSIGN_OR_RETURN(const auto loop, io::SystemLoop::Create());
  for (const ArrayConfig& array : config->arrays) {
    const bool wanted = command.config || BootUnit(array.name).enabled();
    if (!wanted || !array.foreign.empty() || !array.volume.empty() ||
        !array.identified() || !MayHold(*config, array, device)) {
      continue;
    }
    if (const auto superblock = SuperblockFor(*loop, array, device))
      return Admit(command, *loop, array, device, *superblock);
  }
  // udev offers the disks of Linux's own arrays too.
  if (command.background) return kExitSuccess;
  return absl::NotFoundError(
      absl::StrCat(device, " is no member or journal of ",
                   command.config ? "an array in " + config->path
                                  : "an enabled array; see --enable"));
}

}  // namespace nbdraid::tools
