#include "tools/daemon/daemon.h"

#include <sys/stat.h>
#include <unistd.h>

#include <cstring>
#include <future>
#include <utility>

#include "absl/strings/match.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_join.h"
#include "control/table.h"
#include "io/status_macros.h"
#include "io/system/socket.h"
#include "tools/daemon/commands.h"
#include "tools/daemon/report.h"
#include "tools/daemon/startup.h"
#include "tools/launch/background.h"
#include "tools/launch/run_directory.h"
#include "tools/output/terminal.h"

namespace nbdraid::tools {
namespace {

io::OpenOptions DeviceOptions(const ServerOptions& options) {
  io::OpenOptions open = {.buffered = options.buffered};
  if (const std::optional<uint32_t> seconds = options.timeout_seconds) {
    open.timeout =
        *seconds == 0 ? absl::InfiniteDuration() : absl::Seconds(*seconds);
  }
  return open;
}

}  // namespace

Daemon::Daemon(io::SystemLoop& loop, const ServerOptions& options,
               Process& process, ServerLog& log)
    : loop_(loop),
      options_(options),
      process_(process),
      log_(log),
      opener_(loop, DeviceOptions(options)),
      changed_(loop) {}

io::Task<int> Daemon::Run(io::Signals& signals) {
  io::TaskGroup watcher(loop_);
  watcher.Spawn(WatchSignals(signals));
  const absl::Status started = co_await Start();
  if (started.ok()) {
    Announce();
    while (!stop_requested_) co_await changed_.Wait();
    process_.Stopping();
  } else {
    const std::vector<std::string> warnings = log_.HeldWarnings();
    const bool named = absl::StartsWith(started.message(), options_.name + " ");
    Say(absl::StrCat(
        named ? "" : options_.name + ": ", started.message(),
        warnings.empty()
            ? ""
            : absl::StrCat(" (", absl::StrJoin(warnings, "; "), ")")));
  }
  co_await Stop();
  signals.Close();
  (co_await watcher.Join()).IgnoreError();
  co_return started.ok() && stopped_->ok() ? kExitSuccess : kExitFailure;
}

io::Task<absl::Status> Daemon::Start() {
  CO_ASSIGN_OR_RETURN(directory_, ArrayDirectory::Claim(options_.name));
  CO_RETURN_IF_ERROR(WritePidFile(directory_->PathOf(kPidFile), getpid()));
  CO_ASSIGN_OR_RETURN(Endpoints endpoints, OpenEndpoints(loop_, options_));
  if (!options_.metrics.empty()) {
    CO_ASSIGN_OR_RETURN(metrics_,
                        control::MetricsServer::Start(options_.metrics, [this] {
                          return SnapshotFromOtherThread();
                        }));
  }

  std::vector<control::Assignment> settings;
  CO_ASSIGN_OR_RETURN(stack_,
                      co_await StartStack(loop_, options_, opener_, settings));
  UpdateClaims(options_.name, *stack_);
  controller_ = std::make_unique<control::Controller>(
      loop_, options_.name, stack_->array(), stack_->cache());
  co_await ApplySettings(std::move(settings));
  co_return co_await Serve(std::move(endpoints));
}

// The values are known to be good, but an action may be refused: a check while
// the first resync runs, say. The array has started, so that is no failure.
io::Task<> Daemon::ApplySettings(std::vector<control::Assignment> settings) {
  const absl::Status status = co_await controller_->Set(std::move(settings));
  LOG_IF(WARNING, !status.ok()) << "--set: " << status.message();
}

io::Task<absl::Status> Daemon::Serve(Endpoints endpoints) {
  // The sockets come last: whoever sees one may take the array to be ready.
  MountControlFiles();
  CO_ASSIGN_OR_RETURN(
      auto commands, io::ListenUnix(loop_, directory_->PathOf(kControlSocket)));
  control_socket_ = std::make_unique<control::ControlSocket>(
      loop_, std::move(commands),
      [this](control::Words request) { return Answer(std::move(request)); });
  CO_ASSIGN_OR_RETURN(auto clients,
                      io::ListenUnix(loop_, directory_->PathOf(kNbdSocket)));
  server_ = std::make_unique<nbd::Server>(
      loop_,
      nbd::Exports{{options_.name, &stack_->cache()}, {"", &stack_->cache()}},
      nbd::ServerOptions{.tls = endpoints.tls});
  server_->Listen(std::move(clients));
  for (auto& listener : endpoints.tcp) server_->Listen(std::move(listener));
  co_return absl::OkStatus();
}

void Daemon::MountControlFiles() {
  for (const char* name : kMountPoints) {
    const std::string path = directory_->PathOf(name);
    mkdir(path.c_str(), 0700);
    auto files = control::ControlFiles::Mount(loop_, *controller_,
                                              directory_->path(), name);
    if (!files.ok()) {
      // With no directory, `echo > md/NAME` fails instead of making a file.
      rmdir(path.c_str());
      LOG(WARNING) << "cannot mount the control files ("
                   << files.status().message() << "); use --get and --set";
      return;
    }
    control_files_.push_back(*std::move(files));
  }
}

void Daemon::Announce() {
  const std::string started =
      StartedLine(controller_->TakeSnapshot(), directory_->PathOf(kNbdSocket));
  if (!options_.foreground) {
    for (const std::string& warning : log_.HeldWarnings())
      Say(absl::StrCat("warning: ", warning));
    if (!options_.quiet) Say(started);
  }
  LOG(INFO) << started;
  process_.Ready(directory_->PathOf(kLogFile));
  log_.Open();
}

// Also undoes a start that failed half way.
io::Task<> Daemon::Stop() {
  opener_.LimitWaiting();
  const int clients = server_ == nullptr ? 0 : co_await server_->Shutdown();
  LOG_IF(INFO, clients > 0) << "closed " << clients << " client connection(s)";
  absl::Status status;
  if (stack_ != nullptr) {
    co_await controller_->Close();
    status = co_await stack_->Stop();
  }
  LOG_IF(ERROR, !status.ok()) << "stopped, but " << status.message();
  LOG_IF(INFO, status.ok()) << "stopped";
  stopped_ = status.ok() ? control::Reply(control::Words{absl::StrCat(clients)})
                         : status;
  changed_.NotifyAll();

  for (const auto& files : control_files_) co_await files->Unmount();
  if (control_socket_ != nullptr) co_await control_socket_->Close();
  // A scrape in progress needs the loop in order to end.
  if (metrics_ != nullptr) co_await loop_.Offload([this] { metrics_.reset(); });
}

io::Task<> Daemon::WatchSignals(io::Signals& signals) {
  while (const std::optional<int> number = co_await signals.Next()) {
    if (stack_ == nullptr) {
      // Nothing has been promised yet, and a start may be cut off anywhere.
      Say(absl::StrCat(options_.name,
                       " was not started: ", strsignal(*number)));
      directory_.reset();
      _exit(kExitFailure);
    }
    LOG(INFO) << "stopping: " << strsignal(*number);
    RequestStop();
  }
}

io::Task<control::Reply> Daemon::Answer(control::Words request) {
  if (request.front() != "stop") {
    const Served served = {
        .loop = loop_,
        .options = options_,
        .stack = *stack_,
        .controller = *controller_,
        .opener = opener_,
        .socket = directory_->PathOf(kNbdSocket),
        .clients = server_ == nullptr ? 0 : server_->clients(),
        .stopping = stop_requested_};
    co_return co_await RunCommand(served, std::move(request));
  }
  RequestStop();
  while (!stopped_) co_await changed_.Wait();
  co_return *stopped_;
}

void Daemon::RequestStop() {
  stop_requested_ = true;
  changed_.NotifyAll();
}

std::optional<control::Snapshot> Daemon::SnapshotFromOtherThread() {
  const auto promise =
      std::make_shared<std::promise<std::optional<control::Snapshot>>>();
  auto future = promise->get_future();
  loop_.PostFromAnyThread([this, promise] {
    promise->set_value(controller_ == nullptr
                           ? std::nullopt
                           : std::optional(controller_->TakeSnapshot()));
  });
  return future.get();
}

}  // namespace nbdraid::tools
