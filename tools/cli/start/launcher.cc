#include "tools/cli/start/launcher.h"

#include <spawn.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <csignal>
#include <cstring>

#include "absl/strings/str_cat.h"
#include "io/status_macros.h"
#include "tools/cli/client/absolute_device.h"
#include "tools/launch/program.h"
#include "tools/launch/run_directory.h"
#include "tools/output/terminal.h"

namespace nbdraid::tools {
namespace {

// The server leaves our directory, and shows these names to others.
void MakePathsAbsolute(ServerOptions& options) {
  for (std::string& device : options.devices) {
    if (options.mode != StartMode::kCreate || device != kMissingDevice)
      device = AbsoluteDevice(device);
  }
  for (std::string& journal : options.journals)
    journal = AbsoluteDevice(journal);
  for (std::string* path : {&options.tls_certificates, &options.tls_psk}) {
    if (!path->empty()) *path = AbsoluteDevice(*path);
  }
}

}  // namespace

absl::StatusOr<ServerOptions> NamedServer(const Command& command,
                                          StartMode mode) {
  if (command.operands.empty()) {
    return absl::InvalidArgumentError(
        "no array given; put a name such as md0 before the devices");
  }
  ServerOptions options = command.server;
  options.mode = mode;
  options.devices.assign(command.operands.begin() + 1, command.operands.end());
  const std::string& first = command.operands.front();
  ASSIGN_OR_RETURN(options.name, ArrayName(first));
  // Taken as the name, a member would be silently left out.
  struct stat file{};
  if (first == options.name && !options.devices.empty() &&
      std::ranges::count(options.devices, first) == 0 &&
      stat(first.c_str(), &file) == 0 && !S_ISDIR(file.st_mode)) {
    return absl::InvalidArgumentError(absl::StrCat(
        first,
        " is a file; put the array's name first, or if that is its name write ",
        ArrayDevice(first)));
  }
  return options;
}

Outcome LaunchServer(ServerOptions options) {
  if (options.driver && !options.attach)
    return absl::InvalidArgumentError("--driver goes with --attach");
  MakePathsAbsolute(options);
  std::string program = ServerProgram();
  std::vector<std::string> arguments = ToArguments(options);
  std::vector<char*> argv = {program.data()};
  for (std::string& argument : arguments) argv.push_back(argument.data());
  argv.push_back(nullptr);

  // If our caller ignores it, there would be no exit status to wait for.
  std::signal(SIGCHLD, SIG_DFL);
  pid_t child = 0;
  int error = 0;
  if (options.foreground) {
    execvp(argv[0], argv.data());
    error = errno;
  } else {
    error =
        posix_spawnp(&child, argv[0], nullptr, nullptr, argv.data(), environ);
  }
  if (error != 0) {
    return absl::NotFoundError(absl::StrCat("cannot run ", program, ": ",
                                            std::strerror(error),
                                            "; it must be beside nbdraid"));
  }
  int status = 0;
  const bool served =
      TEMP_FAILURE_RETRY(waitpid(child, &status, 0)) == child && status == 0;
  return served ? kExitSuccess : kExitFailure;
}

}  // namespace nbdraid::tools
