#include <poll.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <algorithm>
#include <csignal>

#include "absl/strings/match.h"
#include "absl/strings/str_cat.h"
#include "absl/time/clock.h"
#include "io/status_macros.h"
#include "tools/array_directory.h"
#include "tools/cli/absolute_device.h"
#include "tools/cli/client.h"
#include "tools/cli/modes.h"
#include "tools/run_directory.h"
#include "tools/terminal.h"

namespace nbdraid::tools {
namespace {

using control::Words;

void Tell(const Command& command, absl::string_view line) {
  if (!command.server.quiet) Say(line);
}

// How the server is to be told of a device. One that it holds may also be given
// by its short name or by one of mdadm's words, unless a file has that name.
std::string DeviceWord(const std::string& device, bool held) {
  if (!held || absl::StrContains(device, '/') ||
      access(device.c_str(), F_OK) == 0)
    return AbsoluteDevice(device);
  return device == "faulty" || device == "detached" ? "failed" : device;
}

// One request for each device, so that a mistake is found before any is sent.
absl::StatusOr<std::vector<Words>> ManageRequests(const Command& command) {
  std::vector<Words> requests;
  size_t unpaired = 0;  // The first --replace that may lack its --with.
  for (const auto& [operation, devices] : command.steps) {
    if (devices.empty())
      return absl::InvalidArgumentError(absl::StrCat(
          "--", operation, " needs a device after the array's name"));
    for (const std::string& device : devices) {
      const std::string word =
          DeviceWord(device, !operation.starts_with("add"));
      if (operation != "with") {
        const bool has_bucket =
            operation == "add-cache" && command.bucket_bytes;
        requests.push_back(
            {"manage", operation, word,
             has_bucket ? absl::StrCat(*command.bucket_bytes) : ""});
        if (command.server.force) requests.back().emplace_back("force");
        continue;
      }
      while (unpaired < requests.size() && requests[unpaired][1] != "replace")
        ++unpaired;
      if (unpaired == requests.size())
        return absl::InvalidArgumentError(
            absl::StrCat("--with ", device, " has no --replace before it"));
      requests[unpaired++][3] = word;
    }
  }
  return requests;
}

// `process` is a pidfd, where the kernel allows those.
void AwaitExit(pid_t pid, const io::UniqueFd& process) {
  if (pid == 0) return;
  pollfd exited = {.fd = process.get(), .events = POLLIN};
  if (process.valid()) TEMP_FAILURE_RETRY(poll(&exited, 1, -1));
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
  AwaitExit(pid, process);
  if (clients.ok()) return clients;
  return absl::UnknownError(
      absl::StrCat(array, " has stopped, but ", clients.status().message()));
}

absl::Status Stop(const Command& command, const std::string& array) {
  const control::Reply clients = EndServer(array);
  // A killed server's socket takes connections for a moment longer, so any step
  // may be the one that fails.
  if (!clients.ok() && std::ranges::count(ListArrays(), array) > 0 &&
      ArrayDirectory::Claim(array).ok()) {
    return absl::UnavailableError(
        absl::StrCat("the server of ", array,
                     " had died, and what it left is cleared away; --assemble "
                     "recovers the array"));
  }
  RETURN_IF_ERROR(clients.status());
  if (const std::string& count = clients->front(); count != "0") {
    Say(absl::StrCat(
        "closed ", count,
        count == "1" ? " client connection" : " client connections", " to ",
        array));
  }
  Tell(command, absl::StrCat("stopped ", array));
  return absl::OkStatus();
}

Outcome SetOnEach(const Command& command, const std::string& assignment) {
  return ForEachArray(command, [&](const std::string& array) {
    return Request(array, {"set", assignment}).status();
  });
}

}  // namespace

Outcome RunManage(const Command& command) {
  if (command.operands.size() != 1 || command.steps.empty()) {
    return absl::InvalidArgumentError(
        "give one array and then operations, as in: nbdraid md0 --fail d1.img");
  }
  ASSIGN_OR_RETURN(const std::string array,
                   ArrayName(command.operands.front()));
  ASSIGN_OR_RETURN(const std::vector<Words> requests, ManageRequests(command));
  for (const Words& request : requests) {
    const control::Reply lines = Request(array, request);
    RETURN_IF_ERROR(AsFailure(lines.status()));
    for (const std::string& line : *lines) Tell(command, line);
  }
  return kExitSuccess;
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

Outcome RunAction(const Command& command) {
  const std::string& action = command.action;
  if (action != "check" && action != "repair" && action != "idle" &&
      action != "frozen") {
    return absl::InvalidArgumentError(
        absl::StrCat("invalid --action '", action,
                     "': expected one of check, repair, idle, frozen"));
  }
  return ForEachArray(command, [&](const std::string& array) -> absl::Status {
    ASSIGN_OR_RETURN(const Words level, Request(array, {"get", "level"}));
    // A plain volume has no parity to scrub.
    if (command.operands.empty() &&
        level.front() == raid::LevelName(raid::Level::kPlain))
      return absl::OkStatus();
    return Request(array, {"set", "sync_action=" + action}).status();
  });
}

Outcome RunReadOnly(const Command& command) {
  return SetOnEach(command, "array_state=readonly");
}

Outcome RunReadWrite(const Command& command) {
  return SetOnEach(command, "array_state=active");
}

Outcome RunSet(const Command& command) {
  Words request = command.operands;
  const auto is_assignment = [](const std::string& word) {
    return absl::StrContains(word, '=');
  };
  if (request.size() < 2 ||
      !std::all_of(request.begin() + 1, request.end(), is_assignment)) {
    return absl::InvalidArgumentError(
        "--set takes an array and then NAME=VALUE, as in: nbdraid --set md0 "
        "journal_mode=write-back");
  }
  ASSIGN_OR_RETURN(const std::string array, ArrayName(request.front()));
  request.front() = "set";
  RETURN_IF_ERROR(AsFailure(Request(array, request).status()));
  return kExitSuccess;
}

}  // namespace nbdraid::tools
