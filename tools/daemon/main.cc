// nbdraidd serves one array, or keeps its server. nbdraid starts it.

#include <sys/wait.h>

#include <csignal>
#include <cstdlib>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "control/reference_page.h"
#include "gflags/gflags.h"
#include "io/status_macros.h"
#include "io/system/memory_pressure.h"
#include "io/system/signals.h"
#include "io/system/spawn.h"
#include "io/system/system_loop.h"
#include "tools/daemon/daemon.h"
#include "tools/daemon/flags.h"
#include "tools/daemon/process.h"
#include "tools/daemon/roles.h"
#include "tools/daemon/server_log.h"
#include "tools/daemon/successor_memory.h"
#include "tools/keeper/keeper.h"
#include "tools/keeper/orphan.h"
#include "tools/launch/program.h"
#include "tools/output/terminal.h"
#include "tools/output/version.h"

DEFINE_bool(print_attributes, false, "print the attribute reference and exit");
DEFINE_bool(io_uring, true, "use io_uring if the kernel allows it");
DEFINE_int32(keep, -1, "internal: be the keeper of this server");
DEFINE_bool(kept, false, "internal: a keeper has started this server");
DEFINE_bool(resume, false, "internal: take the array over from a server");
DEFINE_bool(can_resume, false, "internal: exit with 0");
DECLARE_string(array);
DECLARE_bool(background);
DECLARE_bool(help);

namespace nbdraid::tools {
namespace {

constexpr char kUsage[] =
    "serves one array over NBD. It is meant to be started by nbdraid.\n"
    "Usage: nbdraidd --array=NAME [FLAG...] DEVICE...\n"
    "A list has commas between its items, and C's escapes within them.";

// This process goes on as a keeper, of the program that is now installed.
absl::Status BecomeKeeper(const std::string& program) {
  const auto become = [](const std::string& path) {
    return io::Become(KeeperCommand(path, FLAGS_array, FLAGS_background, 0));
  };
  Say(become(program).message());
  return become("/proc/self/exe");
}

absl::StatusOr<int> RunKeeper(const KeeperOptions& options) {
  PrepareToKeep();
  KeeperEnd end;
  {
    ServerLog log(options.array, FLAGS_background);
    log.Open();
    end = Keep(options);
  }
  if (end.successor) return BecomeKeeper(*end.successor);
  // A service manager tells a death from a failure.
  if (WIFSIGNALED(end.wait_status)) raise(SIGKILL);
  return WEXITSTATUS(end.wait_status);
}

absl::StatusOr<Daemon::End> Serve(const ServerOptions& options) {
  Daemon::Origin origin = {.program = ServerProgram()};
  if (FLAGS_resume) {
    ASSIGN_OR_RETURN(origin.handover, ReadHandover(options.name));
  }
  if (FLAGS_kept) {
    origin.keeper = KeeperLink::Inherit();
    unsetenv("NOTIFY_SOCKET");  // A service manager listens to the keeper.
  }
  ASSIGN_OR_RETURN(Process process,
                   Process::Start(!options.foreground && !FLAGS_kept));
  ServerLog log(options.name, !options.foreground);
  if (origin.handover && origin.handover->attached) EconomizeIfMemoryIsShort();
  for (const std::string& refusal : io::PrepareForMemoryPressure())
    LOG(INFO) << refusal;
  ASSIGN_OR_RETURN(const auto loop,
                   io::SystemLoop::Create({.use_io_uring = FLAGS_io_uring}));
  ASSIGN_OR_RETURN(const auto signals,
                   io::Signals::Catch(*loop, {SIGTERM, SIGINT}));
  LOG_IF(INFO, !loop->uses_io_uring()) << "using threads in place of io_uring";
  Daemon daemon(*loop, options, std::move(origin), process, log);
  return loop->Run(daemon.Run(*signals));
}

absl::StatusOr<int> TakeRole(std::vector<std::string> command,
                             std::vector<std::string> devices) {
  TidyProcess(/*linked=*/FLAGS_kept || FLAGS_keep > 0);
  if (FLAGS_keep >= 0)
    return RunKeeper({.array = FLAGS_array, .server = FLAGS_keep});
  ASSIGN_OR_RETURN(const ServerOptions options,
                   OptionsFromFlags(std::move(devices)));
  if (!FLAGS_kept && !FLAGS_resume) {
    ASSIGN_OR_RETURN(const std::optional<Handover> orphan,
                     AdoptOrphan(options, ServerProgram()));
    if (orphan && options.foreground) return RunKeeper({.array = options.name});
    if (orphan) {
      return io::Become(
          orphan->Command({options.attach ? "--attach" : "--noattach"}));
    }
    // Whoever waits for this process must not see a server die.
    if (options.foreground && options.attach)
      return RunKeeper({.array = options.name, .command = std::move(command)});
  }
  ASSIGN_OR_RETURN(const Daemon::End end, Serve(options));
  if (end.successor) return BecomeKeeper(*end.successor);
  return end.exit_status;
}

int Main(int argc, char** argv) {
  std::vector<std::string> command(argv, argv + argc);
  gflags::SetUsageMessage(kUsage);
  gflags::SetVersionString(kVersion);
  gflags::ParseCommandLineNonHelpFlags(&argc, &argv, /*remove_flags=*/true);
  if (FLAGS_help) {
    gflags::ShowUsageWithFlagsRestrict("nbdraidd", "tools/daemon/");
    return kExitSuccess;
  }
  gflags::HandleCommandLineHelpFlags();
  if (FLAGS_print_attributes) {
    Print(control::ReferencePage());
    return kExitSuccess;
  }
  if (FLAGS_can_resume) return kExitSuccess;
  const absl::StatusOr<int> status =
      TakeRole(std::move(command), {argv + 1, argv + argc});
  if (!status.ok()) Say(status.status().message());
  return status.value_or(kExitFailure);
}

}  // namespace
}  // namespace nbdraid::tools

int main(int argc, char** argv) { return nbdraid::tools::Main(argc, argv); }
