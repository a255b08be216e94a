#include "tools/cli/start/unlisted.h"

#include <algorithm>
#include <set>

#include "absl/strings/str_cat.h"
#include "io/status_macros.h"
#include "tools/cli/client/array_facts.h"
#include "tools/cli/client/chosen_arrays.h"
#include "tools/cli/devices/device_header.h"
#include "tools/cli/start/arrival.h"
#include "tools/config/devices.h"
#include "tools/launch/run_directory.h"
#include "tools/output/terminal.h"
#include "tools/stack/uuid_change.h"

namespace nbdraid::tools {
namespace {

bool IsIgnored(const Config& config, const ArrayMember& member) {
  const raid::Superblock& own = member.superblock;
  return std::ranges::any_of(config.arrays, [&](const ArrayConfig& line) {
    return line.ignored && line.Matches(own.array_uuid, own.name) &&
           (line.devices.empty() ||
            IsAmongDevices(member.name, config.Candidates(line)));
  });
}

std::string FreeName(const AutoPolicy& policy, const raid::Superblock& array,
                     std::set<std::string>& taken) {
  const std::string wanted = ArrayName("/dev/md/" + policy.NameFor(array.name))
                                 .value_or(NameFromUuid(array.array_uuid));
  std::string name = wanted;
  for (int suffix = 0; !taken.insert(name).second; ++suffix)
    name = absl::StrCat(wanted, "_", suffix);
  return name;
}

}  // namespace

absl::StatusOr<std::vector<ArrayConfig>> FindUnlistedArrays(
    const Command& command, const Config& config) {
  AutoPolicy policy = config.auto_policy;
  if (command.homehost) policy.homehost = command.homehost;
  const ArrayConfig wanted = {.uuid = command.server.shape.uuid,
                              .superblock_name = command.server.shape.name};
  const std::vector<std::string> running = RunningArrays();
  std::set<std::string> taken(running.begin(), running.end());
  ASSIGN_OR_RETURN(const std::vector<ArrayMember> members,
                   ReadMembers(AnsweringCandidates(config, {})));
  std::set<raid::Uuid> done;
  for (const ArrayMember& member : members) {
    const bool half_changed =
        std::ranges::any_of(members, [&](const ArrayMember& other) {
          return IsAheadInUuidChange(member.superblock, other.superblock);
        });
    if (half_changed || IsIgnored(config, member))
      done.insert(member.superblock.array_uuid);
  }
  std::vector<ArrayConfig> lines;
  for (const auto& [device, own] : members) {
    if (own.has(raid::kFeatureVolumeJournal) ||
        !wanted.Matches(own.array_uuid, own.name) || !policy.Allows(own.name) ||
        !done.insert(own.array_uuid).second) {
      continue;
    }
    const std::optional<ArrayFacts> runs =
        FindRunning(raid::FormatUuid(own.array_uuid));
    ArrayConfig line = {
        .origin = device,
        .name = runs ? runs->name : FreeName(policy, own, taken),
        .uuid = own.array_uuid};
    if (own.level < 4 || own.level > 6)
      line.foreign = "it is " + raid::MdLevelName(own.level);
    lines.push_back(std::move(line));
  }
  return lines;
}

void WarnOfUnlistedDevices(const Config& config, const ArrayConfig& array,
                           const std::vector<std::string>& devices) {
  const std::vector<std::string>& listed =
      array.devices.empty() ? config.devices : array.devices;
  if (listed.empty() ||
      std::ranges::count(listed, std::string(kPartitions)) > 0)
    return;
  const std::vector<ArrayMember> members =
      ReadMembers(devices).value_or(std::vector<ArrayMember>());
  if (members.empty()) return;
  std::vector<raid::Superblock> present(members.size());
  std::ranges::transform(members, present.begin(), &ArrayMember::superblock);
  for (const std::string& absent : Absentees(present)) {
    Say(absl::StrCat(
        array.origin, ": warning: ", absent, " of ", array.name,
        " is not among ",
        array.devices.empty() ? "the DEVICE lines" : "its devices=",
        "; if that device was added since, add it to the configuration"));
  }
}

}  // namespace nbdraid::tools
