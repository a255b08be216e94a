// nbdraidd serves one array. nbdraid starts it.

#include <csignal>
#include <string>
#include <vector>

#include "control/reference_page.h"
#include "gflags/gflags.h"
#include "io/status_macros.h"
#include "io/system/memory_pressure.h"
#include "io/system/signals.h"
#include "io/system/system_loop.h"
#include "tools/daemon/daemon.h"
#include "tools/daemon/flags.h"
#include "tools/daemon/process.h"
#include "tools/daemon/server_log.h"
#include "tools/output/terminal.h"
#include "tools/output/version.h"

DEFINE_bool(print_attributes, false, "print the attribute reference and exit");
DEFINE_bool(io_uring, true, "use io_uring if the kernel allows it");
DECLARE_bool(help);

namespace nbdraid::tools {
namespace {

constexpr char kUsage[] =
    "serves one array over NBD. It is meant to be started by nbdraid.\n"
    "Usage: nbdraidd --array=NAME [FLAG...] DEVICE...\n"
    "A list has commas between its items, and C's escapes within them.";

absl::StatusOr<int> Serve(std::vector<std::string> devices) {
  ASSIGN_OR_RETURN(const ServerOptions options,
                   OptionsFromFlags(std::move(devices)));
  ASSIGN_OR_RETURN(Process process, Process::Start(!options.foreground));
  ServerLog log(options.name, !options.foreground);
  for (const std::string& refusal : io::PrepareForMemoryPressure())
    LOG(INFO) << refusal;
  ASSIGN_OR_RETURN(const auto loop,
                   io::SystemLoop::Create({.use_io_uring = FLAGS_io_uring}));
  ASSIGN_OR_RETURN(const auto signals,
                   io::Signals::Catch(*loop, {SIGTERM, SIGINT}));
  LOG_IF(INFO, !loop->uses_io_uring()) << "using threads in place of io_uring";
  Daemon daemon(*loop, options, process, log);
  return loop->Run(daemon.Run(*signals));
}

int Main(int argc, char** argv) {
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
  const absl::StatusOr<int> status = Serve({argv + 1, argv + argc});
  if (!status.ok()) Say(status.status().message());
  return status.value_or(kExitFailure);
}

}  // namespace
}  // namespace nbdraid::tools

int main(int argc, char** argv) { return nbdraid::tools::Main(argc, argv); }
