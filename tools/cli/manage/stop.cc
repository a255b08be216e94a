#include <poll.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <algorithm>
#include <csignal>

#include "absl/strings/str_cat.h"
#include "absl/time/clock.h"
#include "io/status_macros.h"
#include "tools/cli/client/chosen_arrays.h"
#include "tools/cli/client/client.h"
#include "tools/cli/manage/modes.h"
#include "tools/keeper/orphan.h"
#include "tools/launch/array_directory.h"
#include "tools/launch/handover.h"
#include "tools/launch/inactive_arrays.h"
#include "tools/launch/run_directory.h"
#include "tools/output/terminal.h"

namespace nbdraid::tools {
namespace {

// `process` is a pidfd, where the kernel allows those.
void AwaitExit(pid_t pid, const io::UniqueFd& process) {
  if (pid == 0) return;
  pollfd exited = {.fd = process.get(), .events = POLLIN};
  // With a thread in a write that hangs, it never exits.
  if (process.valid()) TEMP_FAILURE_RETRY(poll(&exited, 1, /*timeout=*/10'000));
  // It stays in the process table until its parent looks, which may be never.
  const absl::Time deadline =
      absl::Now() + absl::Milliseconds(process.valid() ? 250 : 5000);
  while (kill(pid, 0) == 0 && absl::Now() < deadline)
    absl::SleepFor(absl::Milliseconds(2));
}

control::Reply AwaitStop(Call& call, const std::string& array) {
  ProgressLine line;
  while (!call.Answered(absl::Milliseconds(100))) {
    if (!line.due()) continue;
    const control::Reply progress =
        Request(array, {"progress"}, absl::Seconds(1));
    if (progress.ok() && !progress->empty())
      line.Show(absl::StrCat(array, ": ", progress->front()));
  }
  return call.Receive();
}

// The reply is the number of clients that were closed.
control::Reply EndServer(const std::string& array) {
  ASSIGN_OR_RETURN(Call call, Call::Connect(array));
  const pid_t pid = call.Server();
  const io::UniqueFd process(syscall(SYS_pidfd_open, pid, 0));
  RETURN_IF_ERROR(call.Send({"stop"}));
  control::Reply clients = AwaitStop(call, array);
  if (absl::IsAborted(clients.status())) return clients;
  AwaitExit(pid, process);
  if (clients.ok()) return clients;
  return absl::UnknownError(
      absl::StrCat(array, " has stopped, but ", clients.status().message()));
}

// False if there are none, or the array has a server or is about to.
bool ClearRemains(const std::string& array) {
  if (std::ranges::count(ListArrays(), array) == 0 || IsKept(array))
    return false;
  const auto directory = ArrayDirectory::Claim(array);
  if (directory.ok()) Abandon(array, ReadHandover(array).value_or(Handover()));
  return directory.ok();
}

absl::Status Stop(const Command& command, const std::string& array) {
  ForgetInactive(array);
  const control::Reply clients = EndServer(array);
  // A killed server's socket takes connections for a moment longer, so any step
  // may be the one that fails.
  if (!clients.ok() && !absl::IsAborted(clients.status()) &&
      ClearRemains(array)) {
    return absl::UnavailableError(
        absl::StrCat("the server of ", array,
                     " had died, and what it left is cleared away; --assemble "
                     "recovers the array"));
  }
  RETURN_IF_ERROR(clients.status());
  SayClosed(array, clients->front());
  if (!command.server.quiet) Say(absl::StrCat("stopped ", array));
  return absl::OkStatus();
}

}  // namespace

void SayClosed(const std::string& array, const std::string& clients) {
  if (clients == "0") return;
  Say(absl::StrCat("closed ", clients, " client connection",
                   clients == "1" ? "" : "s", " to ", array));
}

Outcome RunStop(const Command& command) {
  Command ordered = command;
  if (command.operands.empty()) {
    // An array must not lose the arrays that are its members.
    ASSIGN_OR_RETURN(ordered.operands, ChosenArrays(command));
    std::ranges::reverse(ordered.operands);
  }
  return ForEachArray(
      ordered, [&](const std::string& array) { return Stop(command, array); });
}

}  // namespace nbdraid::tools
