#include "tools/cli/run_inactive.h"

#include <algorithm>
#include <filesystem>
#include <system_error>

#include "absl/strings/str_cat.h"
#include "io/status_macros.h"
#include "tools/cli/client/chosen_arrays.h"
#include "tools/cli/client/client.h"
#include "tools/cli/parser.h"
#include "tools/cli/start/modes.h"
#include "tools/launch/inactive_arrays.h"
#include "tools/launch/run_directory.h"
#include "tools/output/terminal.h"

namespace nbdraid::tools {
namespace {

Outcome Repeat(const InactiveArray& inactive) {
  ASSIGN_OR_RETURN(Command assemble, ParseCommandLine(inactive.arguments));
  assemble.server.run = true;
  assemble.server.foreground = false;
  std::error_code error;
  const std::filesystem::path here = std::filesystem::current_path(error);
  std::filesystem::current_path(inactive.directory, error);
  if (error) {
    return absl::NotFoundError(absl::StrCat(
        inactive.directory, ", where --assemble was given: ", error.message()));
  }
  const Outcome outcome = RunAssemble(assemble);
  std::filesystem::current_path(here, error);
  return outcome;
}

Outcome Start(const Command& command, const std::string& array) {
  if (Call::Connect(array).ok()) return kExitSuccess;
  if (const std::optional<InactiveArray> inactive = FindInactive(array))
    return Repeat(*inactive);
  Command assemble = command;
  assemble.operands = {ArrayDevice(array)};
  return RunAssemble(assemble);
}

}  // namespace

Outcome RunInactive(const Command& command) {
  std::vector<std::string> arrays = ListInactive();
  if (!command.scan || !command.operands.empty()) {
    ASSIGN_OR_RETURN(arrays, ChosenArrays(command));
  }
  int exit_status = kExitSuccess;
  for (const std::string& array : arrays) {
    const Outcome outcome = Start(command, array);
    if (!outcome.ok()) Say(outcome.status().message());
    exit_status = std::max(exit_status, outcome.value_or(kExitFailure));
  }
  return exit_status;
}

}  // namespace nbdraid::tools
