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
#include "tools/launch/arrivals.h"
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
               Origin origin, Process& process, ServerLog& log)
    : loop_(loop),
      options_(options),
      inherited_(std::move(origin.handover)),
      has_audience_(!options.foreground && !origin.keeper.valid()),
      process_(process),
      log_(log),
      succession_(loop, options, std::move(origin.program),
                  std::move(origin.keeper)),
      opener_(loop, DeviceOptions(options)),
      changed_(loop) {}

io::Task<Daemon::End> Daemon::Run(io::Signals& signals) {
  io::TaskGroup watcher(loop_);
  watcher.Spawn(WatchSignals(signals));
  const absl::Status started = co_await Start();
  if (started.ok()) {
    Announce();
    while (!stop_requested_) co_await changed_.Wait();
    if (!restart_program_) process_.Stopping();
  } else {
    const std::vector<std::string> warnings = log_.HeldWarnings();
    const bool named = absl::StartsWith(started.message(), options_.name + " ");
    Say(absl::StrCat(
        named ? "" : options_.name + ": ", started.message(),
        warnings.empty()
            ? ""
            : absl::StrCat(" (", absl::StrJoin(warnings, "; "), ")")));
  }
  co_await Stop(/*leave_device=*/restart_program_ ||
                (inherited_ && !started.ok()));
  signals.Close();
  (co_await watcher.Join()).IgnoreError();
  co_return End{.exit_status = started.ok() && stopped_->ok() ? kExitSuccess
                                                              : kExitFailure,
                .successor = succession_.is_own_keeper() ? restart_program_
                                                         : std::nullopt};
}

io::Task<absl::Status> Daemon::Start() {
  CO_ASSIGN_OR_RETURN(directory_, ArrayDirectory::Claim(options_.name));
  CO_RETURN_IF_ERROR(WritePidFile(directory_->PathOf(kPidFile), getpid()));
  CO_ASSIGN_OR_RETURN(Endpoints endpoints, OpenEndpoints(loop_, options_));
  // No device is touched for an array that cannot be attached.
  if (options_.attach && !inherited_)
    CO_RETURN_IF_ERROR(attach::Driver::Choose(options_.driver).status());
  if (!options_.metrics.empty()) {
    CO_ASSIGN_OR_RETURN(metrics_,
                        control::MetricsServer::Start(options_.metrics, [this] {
                          return SnapshotFromOtherThread();
                        }));
  }

  std::vector<control::Assignment> settings;
  const StartContext context = {
      .resuming = inherited_.has_value(),
      .on_progress = [this] { succession_.NoteProgress(); }};
  CO_ASSIGN_OR_RETURN(
      stack_, co_await StartStack(loop_, options_, opener_, context, settings));
  UpdateClaims(options_.name, *stack_);
  controller_ = std::make_unique<control::Controller>(
      loop_, options_.name, stack_->array(), stack_->cache());
  if (inherited_) CO_RETURN_IF_ERROR(CheckSameArray(*inherited_, *stack_));
  co_await ApplySettings(std::move(settings));
  CO_RETURN_IF_ERROR(co_await StartAttachment());
  co_return co_await Serve(std::move(endpoints));
}

io::Task<absl::Status> Daemon::StartAttachment() {
  const std::optional<attach::DeviceId> waiting =
      inherited_ ? inherited_->attached : std::nullopt;
  succession_.Open([this] { return Describe(); }, waiting);
  controller_->OnSet([this] { succession_.Refresh(); });
  attachment_ =
      std::make_unique<Attachment>(loop_, options_.name, *stack_, succession_);
  if (waiting) co_return co_await attachment_->Resume(*waiting);
  if (!options_.attach) co_return absl::OkStatus();
  co_return (co_await attachment_->Attach(options_.driver)).status();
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
  if (has_audience_) {
    for (const std::string& warning : log_.HeldWarnings())
      Say(absl::StrCat("warning: ", warning));
    if (!options_.quiet) Say(started);
  }
  if (const auto device = attachment_->device(); device && options_.attach)
    Print(device->path() + "\n");
  LOG(INFO) << started;
  ForgetArrivals(options_.name);
  succession_.Refresh();
  succession_.NoteReady();
  process_.Ready(directory_->PathOf(kLogFile));
  log_.Open();
}

// Also undoes a start that failed half way.
io::Task<> Daemon::Stop(bool leave_device) {
  opener_.LimitWaiting();
  if (attachment_ != nullptr)
    co_await (leave_device ? attachment_->Pause() : attachment_->Close());
  const int clients = server_ == nullptr ? 0 : co_await server_->Shutdown();
  LOG_IF(INFO, clients > 0) << "closed " << clients << " client connection(s)";
  absl::Status status;
  if (stack_ != nullptr) {
    co_await controller_->Close();
    co_await succession_.Close();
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
  const std::string command = request.front();
  if (command == "attach") co_return co_await AnswerAttach(std::move(request));
  if (command == "detach") co_return co_await AnswerDetach();
  if (command == "stop") co_return co_await AnswerStop();
  if (command == "restart" && request.size() >= 3)
    co_return co_await AnswerRestart(request[1], request[2] == "close");
  const Served served = {.loop = loop_,
                         .options = options_,
                         .stack = *stack_,
                         .controller = *controller_,
                         .opener = opener_,
                         .succession = succession_,
                         .socket = directory_->PathOf(kNbdSocket),
                         .attached = attachment_->device(),
                         .clients = server_ == nullptr ? 0 : server_->clients(),
                         .stopping = stop_requested_};
  co_return co_await RunCommand(served, std::move(request));
}

io::Task<control::Reply> Daemon::AnswerAttach(control::Words request) {
  std::optional<attach::DriverKind> driver;
  if (request.size() > 1) {
    CO_ASSIGN_OR_RETURN(driver, attach::ParseDriverName(request[1]));
  }
  CO_ASSIGN_OR_RETURN(const attach::DeviceId device,
                      co_await attachment_->Attach(driver));
  co_return control::Words{device.path()};
}

io::Task<control::Reply> Daemon::AnswerDetach() {
  const std::optional<attach::DeviceId> device = attachment_->device();
  CO_RETURN_IF_ERROR(co_await attachment_->Detach());
  co_return device ? control::Words{device->path()} : control::Words{};
}

io::Task<control::Reply> Daemon::AnswerStop() {
  const absl::Status detached = co_await attachment_->Detach();
  if (restart_program_)
    co_return absl::AbortedError(options_.name + " is restarting; try again");
  if (!detached.ok()) co_return absl::AbortedError(detached.message());
  RequestStop();
  while (!stopped_) co_await changed_.Wait();
  co_return *stopped_;
}

io::Task<control::Reply> Daemon::AnswerRestart(std::string program,
                                               bool close_clients) {
  if (!close_clients && server_ != nullptr && server_->clients() > 0) {
    co_return absl::FailedPreconditionError(absl::StrCat(
        options_.name,
        " has NBD clients, which a restart would close; name it to do that"));
  }
  {
    CO_ASSIGN_OR_RETURN(const auto change, co_await controller_->BeginChange());
    absl::Status status;
    co_await loop_.Offload(
        [&, array = stack_->array().Status(), handover = Describe()] {
          status = CheckRestartable(array, handover, program);
        });
    CO_RETURN_IF_ERROR(status);
    // The stop would do it with the device paused.
    (co_await stack_->array().Drain()).IgnoreError();
  }
  if (stop_requested_)
    co_return absl::FailedPreconditionError(options_.name + " is stopping");
  CO_RETURN_IF_ERROR(succession_.PlanRestart(program));
  LOG(INFO) << "restarting as " << program;
  restart_program_ = std::move(program);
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
