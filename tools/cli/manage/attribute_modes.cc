#include <algorithm>

#include "absl/strings/match.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_split.h"
#include "absl/strings/strip.h"
#include "io/status_macros.h"
#include "tools/cli/client/chosen_arrays.h"
#include "tools/cli/client/client.h"
#include "tools/cli/manage/modes.h"
#include "tools/launch/run_directory.h"
#include "tools/output/terminal.h"
#include "tools/output/text.h"

namespace nbdraid::tools {
namespace {

using control::Words;

Outcome SetOnEach(const Command& command, const std::string& assignment) {
  return ForEachArray(command, [&](const std::string& array) {
    return Request(array, {"set", assignment}).status();
  });
}

}  // namespace

Outcome RunGet(const Command& command) {
  if (command.operands.empty()) {
    return absl::InvalidArgumentError(
        "--get takes an array and names, as in: nbdraid --get md0 "
        "journal_mode");
  }
  ASSIGN_OR_RETURN(const std::string array,
                   ArrayName(command.operands.front()));
  if (command.operands.size() == 1) {
    ASSIGN_OR_RETURN(const AttributeValues values, ListAttributes(array));
    for (const auto& [path, value] : values) {
      for (const absl::string_view line : absl::StrSplit(value, '\n')) {
        Print(
            Printable(absl::StrCat(absl::StripPrefix(path, "md/"), ":", line)) +
            "\n");
      }
    }
    return kExitSuccess;
  }
  Words request = command.operands;
  request.front() = "get";
  ASSIGN_OR_RETURN(const Words values, Request(array, request));
  for (const std::string& value : values) Print(value + "\n");
  return kExitSuccess;
}

Outcome RunSet(const Command& command) {
  Words request = command.operands;
  const auto is_assignment = [](const std::string& word) {
    return absl::StrContains(word, '=');
  };
  if (command.forget) {
    if (command.save || request.size() < 2 ||
        std::any_of(request.begin() + 1, request.end(), is_assignment)) {
      return absl::InvalidArgumentError(
          "--forget takes an array and then only names, as in: nbdraid --set "
          "md0 --forget journal_mode");
    }
  } else if (request.size() < 2 ||
             !std::all_of(request.begin() + 1, request.end(), is_assignment)) {
    return absl::InvalidArgumentError(
        "--set takes an array and then NAME=VALUE, as in: nbdraid --set md0 "
        "journal_mode=write-back");
  }
  ASSIGN_OR_RETURN(const std::string array, ArrayName(request.front()));
  request.front() = command.forget ? "forget" : command.save ? "save" : "set";
  RETURN_IF_ERROR(AsFailure(Request(array, request).status()));
  return kExitSuccess;
}

Outcome RunAction(const Command& command) {
  const std::string& action = command.action;
  if (action != "check" && action != "repair" && action != "mend" &&
      action != "idle" && action != "frozen") {
    return absl::InvalidArgumentError(
        absl::StrCat("invalid --action '", action,
                     "': expected one of check, repair, mend, idle, frozen"));
  }
  return ForEachArray(command, [&](const std::string& array) -> absl::Status {
    ASSIGN_OR_RETURN(const Words level, Request(array, {"get", "level"}));
    // A plain volume has no parity to scrub.
    if (command.operands.empty() &&
        level.front() == raid::LevelName(raid::Level::kPlain)) {
      return absl::OkStatus();
    }
    return Request(array, {"set", "sync_action=" + action}).status();
  });
}

Outcome RunReadOnly(const Command& command) {
  return SetOnEach(command, "array_state=readonly");
}

Outcome RunReadWrite(const Command& command) {
  return SetOnEach(command, "array_state=active");
}

}  // namespace nbdraid::tools
