#include "absl/strings/str_cat.h"
#include "absl/time/clock.h"
#include "io/status_macros.h"
#include "tools/cli/client/chosen_arrays.h"
#include "tools/cli/client/client.h"
#include "tools/cli/manage/modes.h"
#include "tools/launch/handover.h"
#include "tools/launch/program.h"
#include "tools/launch/run_directory.h"
#include "tools/output/terminal.h"

namespace nbdraid::tools {
namespace {

bool IsRestarting(const std::string& array) {
  const absl::StatusOr<Handover> handover = ReadHandover(array);
  return handover.ok() && handover->keeper.alive() &&
         (handover->requested || !Call::Connect(array).ok());
}

absl::Status Restart(const Command& command, const std::string& array) {
  // Another array or a mount may depend on a client that would be closed.
  const char* clients = command.operands.empty() ? "spare" : "close";
  ASSIGN_OR_RETURN(const control::Words closed,
                   Request(array, {"restart", ServerProgram(), clients}));
  SayClosed(array, closed.front());
  while (IsRestarting(array)) absl::SleepFor(absl::Milliseconds(20));
  if (!Request(array, {"status"}).ok()) {
    ASSIGN_OR_RETURN(const std::string run, RunDirectory());
    return absl::UnavailableError(
        absl::StrCat(array, " has stopped and did not start again; see ", run,
                     "/", array, "/", kLogFile, " or the system's journal"));
  }
  if (!command.server.quiet) Say(absl::StrCat("restarted ", array));
  return absl::OkStatus();
}

}  // namespace

Outcome RunAttach(const Command& command) {
  control::Words request = {"attach"};
  if (command.server.driver)
    request.push_back(attach::DriverName(*command.server.driver));
  return ForEachArray(command, [&](const std::string& array) {
    const control::Reply path = Request(array, request);
    if (path.ok()) Print(path->front() + "\n");
    return path.status();
  });
}

Outcome RunDetach(const Command& command) {
  return ForEachArray(command, [&](const std::string& array) -> absl::Status {
    ASSIGN_OR_RETURN(const control::Words paths, Request(array, {"detach"}));
    if (paths.empty() && !command.operands.empty())
      return absl::NotFoundError(absl::StrCat(array, " is not attached"));
    if (!paths.empty() && !command.server.quiet)
      Say(absl::StrCat("detached ", array, " from ", paths.front()));
    return absl::OkStatus();
  });
}

Outcome RunRestart(const Command& command) {
  return ForEachArray(command, [&](const std::string& array) {
    return Restart(command, array);
  });
}

}  // namespace nbdraid::tools
