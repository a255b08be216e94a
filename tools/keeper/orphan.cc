#include "tools/keeper/orphan.h"

#include <unistd.h>

#include <algorithm>
#include <set>
#include <vector>

#include "absl/strings/str_cat.h"
#include "attach/device_node.h"
#include "attach/driver.h"
#include "io/status_macros.h"
#include "io/system/open_device.h"
#include "tools/launch/array_directory.h"

namespace nbdraid::tools {
namespace {

std::string IdentityOf(const std::string& device) {
  return io::DeviceIdentity(device).value_or(device);
}

// Those of `named` that the handover does not have, under any name.
std::vector<std::string> OtherDevices(std::vector<std::string> named,
                                      const Handover& handover) {
  std::set<std::string> known;
  for (const std::string& device : handover.devices)
    known.insert(IdentityOf(device));
  std::erase_if(named, [&](const std::string& device) {
    return known.contains(IdentityOf(device));
  });
  return named;
}

}  // namespace

absl::StatusOr<std::optional<Handover>> AdoptOrphan(
    const ServerOptions& options, const std::string& program) {
  if (absl::IsNotFound(ReadHandover(options.name).status()))
    return std::nullopt;
  if (IsKept(options.name)) {
    return absl::AlreadyExistsError(absl::StrCat(
        options.name,
        " is already running; stop it first, or choose another name"));
  }
  ASSIGN_OR_RETURN(const auto directory, ArrayDirectory::Claim(options.name));
  ASSIGN_OR_RETURN(Handover handover, ReadHandover(options.name));
  const std::optional<attach::DeviceId>& id = handover.attached;
  if (!id || !attach::Driver::Of(id->driver).Exists(*id)) {
    Abandon(options.name, handover);
    return std::nullopt;
  }
  const std::vector<std::string> others =
      OtherDevices(options.devices, handover);
  if (options.mode == StartMode::kCreate ||
      others.size() == options.devices.size() ||
      (options.read_only &&
       std::ranges::count(handover.flags, "--readonly") == 0)) {
    return absl::FailedPreconditionError(absl::StrCat(
        id->path(), " still waits for the ", options.name,
        " whose server died; assemble that as it was, or give it up with "
        "--stop"));
  }
  handover.program = program;
  handover.devices.insert(handover.devices.end(), others.begin(), others.end());
  handover.flags.emplace_back(options.force ? "--force" : "--noforce");
  handover.flags.emplace_back(options.foreground ? "--nobackground"
                                                 : "--background");
  handover.keeper = ProcessId::Of(getpid());
  handover.requested = false;
  RETURN_IF_ERROR(WriteHandover(options.name, handover));
  return handover;
}

void Abandon(const std::string& array, const Handover& handover) {
  if (const std::optional<attach::DeviceId>& id = handover.attached) {
    attach::Unlink(array, *id);
    attach::Driver::Of(id->driver).Remove(*id);
  }
  RemoveHandover(array);
}

}  // namespace nbdraid::tools
