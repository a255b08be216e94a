#include <unistd.h>

#include <string>
#include <vector>

#include "absl/strings/match.h"
#include "absl/strings/str_cat.h"
#include "io/status_macros.h"
#include "tools/cli/client/absolute_device.h"
#include "tools/cli/client/client.h"
#include "tools/cli/manage/missing_devices.h"
#include "tools/cli/manage/modes.h"
#include "tools/launch/run_directory.h"
#include "tools/output/terminal.h"

namespace nbdraid::tools {
namespace {

using control::Words;

// How the server is to be told of a device. One that it holds may also be given
// by its short name or by one of mdadm's words, unless a file has that name.
std::string DeviceWord(const std::string& device, bool held) {
  if (!held || absl::StrContains(device, '/') ||
      access(device.c_str(), F_OK) == 0) {
    return AbsoluteDevice(device);
  }
  return device == "faulty" ? "failed" : device;
}

// One request for each device, so that a mistake is found before any is sent.
absl::StatusOr<std::vector<Words>> ManageRequests(const Command& command) {
  std::vector<Words> requests;
  size_t unpaired = 0;  // The first --replace that may lack its --with.
  for (const auto& [operation, devices] : command.steps) {
    if (devices.empty()) {
      return absl::InvalidArgumentError(absl::StrCat(
          "--", operation, " needs a device after the array's name"));
    }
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
      if (unpaired == requests.size()) {
        return absl::InvalidArgumentError(
            absl::StrCat("--with ", device, " has no --replace before it"));
      }
      requests[unpaired++][3] = word;
    }
  }
  return requests;
}

absl::Status Send(const Command& command, const std::string& array,
                  const Words& request) {
  ASSIGN_OR_RETURN(const Words lines, Request(array, request));
  for (const std::string& line : lines) {
    if (!command.server.quiet) Say(line);
  }
  return absl::OkStatus();
}

absl::Status SendForDetached(const Command& command, const std::string& array,
                             Words request) {
  control::Reply devices = Request(array, {"detached"});
  // The first release took the word for "failed".
  if (absl::IsUnimplemented(devices.status()) && request[1] != "fail")
    devices = Words{"failed"};
  RETURN_IF_ERROR(devices.status());
  for (const std::string& device : *devices) {
    request[2] = device;
    RETURN_IF_ERROR(Send(command, array, request));
  }
  return absl::OkStatus();
}

// As in mdadm, one that cannot be re-added is no failure.
absl::Status SendForMissing(const Command& command, const std::string& array,
                            Words request) {
  ASSIGN_OR_RETURN(const Words devices, FindMissing(command, array));
  for (const std::string& device : devices) {
    request[2] = device;
    const absl::Status status = Send(command, array, request);
    if (!status.ok()) Say(status.message());
  }
  return absl::OkStatus();
}

// mdadm's words mean the devices of the moment at which their turn comes.
absl::Status Perform(const Command& command, const std::string& array,
                     Words request) {
  const std::string operation = request[1];
  if (request[2] == "detached") {
    if (operation == "fail" || operation == "remove")
      return SendForDetached(command, array, request);
    request[2] = "failed";
  }
  if (request[2] == "missing" && operation == "re-add")
    return SendForMissing(command, array, request);
  RETURN_IF_ERROR(Send(command, array, request));
  if (operation.starts_with("add")) WarnIfUnlisted(command, array, request[2]);
  return absl::OkStatus();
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
  for (const Words& request : requests)
    RETURN_IF_ERROR(AsFailure(Perform(command, array, request)));
  return kExitSuccess;
}

}  // namespace nbdraid::tools
