#include "tools/cli/client/chosen_arrays.h"

#include <algorithm>
#include <map>

#include "absl/strings/match.h"
#include "absl/strings/str_cat.h"
#include "attach/device_node.h"
#include "io/status_macros.h"
#include "tools/cli/client/client.h"
#include "tools/launch/handover.h"
#include "tools/launch/run_directory.h"
#include "tools/output/terminal.h"

namespace nbdraid::tools {
namespace {

// Whether one of `devices` is the export of `array`, or is on its block device.
bool IsAnyOn(const std::vector<std::string>& devices,
             const std::string& array) {
  const auto attached = ReadHandover(array).value_or(Handover()).attached;
  return std::ranges::any_of(devices, [&](const std::string& device) {
    return absl::StrContains(device,
                             absl::StrCat("/", array, "/", kNbdSocket)) ||
           (attached && attach::IsOn(device, *attached));
  });
}

std::vector<std::string> LowestFirst(std::vector<std::string> arrays) {
  std::map<std::string, std::vector<std::string>> devices;
  for (const std::string& array : arrays) {
    for (const auto& [path, value] :
         ListAttributes(array, absl::Seconds(10)).value_or(AttributeValues{})) {
      if (path.ends_with("/path")) devices[array].push_back(value);
    }
  }
  for (auto next = arrays.begin(); next != arrays.end(); ++next) {
    const auto lowest =
        std::find_if(next, arrays.end(), [&](const std::string& upper) {
          return std::none_of(next, arrays.end(),
                              [&](const std::string& lower) {
                                return IsAnyOn(devices[upper], lower);
                              });
        });
    if (lowest != arrays.end()) std::rotate(next, lowest, lowest + 1);
  }
  return arrays;
}

}  // namespace

std::vector<std::string> RunningArrays() {
  std::vector<std::string> arrays = ListArrays();
  std::erase_if(arrays, [](const std::string& array) {
    return !Call::Connect(array).ok();
  });
  return arrays;
}

absl::StatusOr<std::vector<std::string>> ChosenArrays(const Command& command) {
  if (command.operands.empty()) {
    if (command.scan) return LowestFirst(RunningArrays());
    return absl::InvalidArgumentError(
        "no array given; name one, such as md0, or give --scan for all");
  }
  std::vector<std::string> arrays;
  for (const std::string& operand : command.operands) {
    const absl::StatusOr<std::string> name = ArrayName(operand);
    RETURN_IF_ERROR(AsFailure(name.status()));
    arrays.push_back(*name);
  }
  return arrays;
}

Outcome ForEachArray(
    const Command& command,
    const std::function<absl::Status(const std::string&)>& job) {
  ASSIGN_OR_RETURN(const std::vector<std::string> arrays,
                   ChosenArrays(command));
  int exit_status = kExitSuccess;
  for (const std::string& array : arrays) {
    const absl::Status status = job(array);
    if (status.ok()) continue;
    Say(absl::StrCat(
        absl::StrContains(status.message(), array) ? "" : array + ": ",
        status.message()));
    exit_status = kExitFailure;
  }
  return exit_status;
}

}  // namespace nbdraid::tools
