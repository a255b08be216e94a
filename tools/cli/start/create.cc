#include <utility>

#include "absl/strings/str_cat.h"
#include "io/status_macros.h"
#include "tools/cli/start/launcher.h"
#include "tools/cli/start/modes.h"
#include "tools/cli/start/superblock_name.h"

namespace nbdraid::tools {
namespace {

absl::Status ApplyPolicy(const std::string& policy, ServerOptions& options) {
  options.shape.bitmap |= policy == "bitmap";
  const char* implied = !options.journals.empty() ? "journal"
                        : options.shape.bitmap    ? "bitmap"
                                                  : "resync";
  if (policy.empty() || policy == implied) return absl::OkStatus();
  return absl::InvalidArgumentError(absl::StrCat(
      "--consistency-policy=", policy,
      policy == "journal"
          ? " needs --write-journal"
          : " goes with neither --write-journal nor another --bitmap"));
}

}  // namespace

Outcome RunCreate(const Command& command) {
  ASSIGN_OR_RETURN(ServerOptions options,
                   NamedServer(command, StartMode::kCreate));
  ASSIGN_OR_RETURN(options.shape.name,
                   SuperblockName(command, options.shape.name, options.name));
  RETURN_IF_ERROR(ApplyPolicy(command.consistency_policy, options));
  if (!command.level_given) {
    return absl::FailedPreconditionError(
        "no level given; add --level=4, 5 or 6");
  }
  if (!command.raid_devices) {
    return absl::FailedPreconditionError(
        "no raid-devices specified; add --raid-devices=N");
  }
  const size_t wanted = *command.raid_devices + options.spares;
  if (options.devices.size() != wanted) {
    return absl::FailedPreconditionError(absl::StrCat(
        "--raid-devices",
        options.spares > 0 ? " and --spare-devices ask" : " asks", " for ",
        wanted, " devices, and ", options.devices.size(), " are given; ",
        options.devices.size() < wanted
            ? "add more, or 'missing' for an empty slot"
            : "--spare-devices makes spares of the rest"));
  }
  return LaunchServer(std::move(options));
}

}  // namespace nbdraid::tools
