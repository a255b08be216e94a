#include "tools/cli/manage/missing_devices.h"

#include <algorithm>
#include <functional>

#include "absl/strings/str_cat.h"
#include "io/status_macros.h"
#include "tools/cli/client/array_facts.h"
#include "tools/cli/client/client.h"
#include "tools/cli/devices/device_header.h"
#include "tools/config/config.h"
#include "tools/output/terminal.h"

namespace nbdraid::tools {

absl::StatusOr<std::vector<std::string>> FindMissing(const Command& command,
                                                     const std::string& array) {
  ASSIGN_OR_RETURN(ArrayFacts facts, AskFacts(array));
  ASSIGN_OR_RETURN(const Config config, ReadConfig(command.config));
  const auto line = std::ranges::find(config.arrays, array, &ArrayConfig::name);
  std::vector<std::string> names =
      config.Candidates(line == config.arrays.end() ? ArrayConfig() : *line);
  // A server of the first release does not know this request.
  for (const std::string& name :
       Request(array, {"opened"}).value_or(control::Words()))
    names.push_back(name);

  ASSIGN_OR_RETURN(std::vector<ArrayMember> members, ReadMembers(names));
  // Of two that have had one slot, the later has less to catch up.
  std::ranges::sort(members, std::greater(), [](const ArrayMember& member) {
    return member.superblock.events;
  });
  std::vector<std::string> missing;
  for (const auto& [name, superblock] : members) {
    if (raid::FormatUuid(superblock.array_uuid) != facts.uuid ||
        superblock.role() >= raid::kRoleJournal ||
        IsAmongDevices(name, facts.devices)) {
      continue;
    }
    missing.push_back(name);
    facts.devices.push_back(name);
  }
  return missing;
}

void WarnIfUnlisted(const Command& command, const std::string& array,
                    const std::string& device) {
  const Config config = ReadConfig(command.config).value_or(Config());
  const auto line = std::ranges::find(config.arrays, array, &ArrayConfig::name);
  if (line == config.arrays.end() ||
      IsAmongDevices(device, config.Candidates(*line)))
    return;
  Say(absl::StrCat(line->origin, ": warning: the next start will not find ",
                   device,
                   "; add it to the configuration, for which --detail --scan "
                   "prints a line"));
}

}  // namespace nbdraid::tools
