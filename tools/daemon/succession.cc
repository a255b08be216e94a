#include "tools/daemon/succession.h"

#include <fcntl.h>
#include <sys/wait.h>
#include <systemd/sd-daemon.h>
#include <unistd.h>

#include <utility>

#include "absl/strings/str_cat.h"
#include "glog/logging.h"
#include "io/status_macros.h"
#include "io/system/export_sockets.h"
#include "io/system/spawn.h"
#include "tools/daemon/roles.h"
#include "tools/launch/run_directory.h"

namespace nbdraid::tools {
namespace {

// For what nobody announces: a device that fails, a keeper that is killed.
constexpr absl::Duration kWatchInterval = absl::Milliseconds(500);

}  // namespace

Succession::Succession(io::SystemLoop& loop, const ServerOptions& options,
                       std::string program, KeeperLink link)
    : loop_(loop),
      options_(options),
      program_(std::move(program)),
      link_(std::move(link)),
      changed_(loop),
      watcher_(loop) {
  if (link_.valid()) keeper_ = ProcessId::Of(getppid());
  io::ExportSocket::OnChange(
      [this] { link_.Send(KeeperLink::News::kExports); });
}

Succession::~Succession() { io::ExportSocket::OnChange(nullptr); }

void Succession::Open(std::function<Handover()> describe,
                      std::optional<attach::DeviceId> attached) {
  describe_ = std::move(describe);
  attached_ = attached;
  watcher_.Spawn(Watch());
}

io::Task<> Succession::Close() {
  Refresh();
  describe_ = nullptr;
  changed_.NotifyAll();
  (co_await watcher_.Join()).IgnoreError();
}

void Succession::NoteProgress() {
  if (loop_.Now() < next_progress_) return;
  next_progress_ = loop_.Now() + absl::Seconds(1);
  link_.Send(KeeperLink::News::kProgress);
}

absl::Status Succession::EnsureKeeper() {
  if (keeper_.alive()) return absl::OkStatus();
  if (keeper_.pid != 0) waitpid(keeper_.pid, nullptr, WNOHANG);
  ASSIGN_OR_RETURN(auto ends, KeeperLink::MakePair());
  // In the background it must not hold the pipes of whoever started us.
  io::UniqueFd log;
  if (!options_.foreground) {
    ASSIGN_OR_RETURN(const std::string run, RunDirectory());
    log = io::UniqueFd(
        open(absl::StrCat(run, "/", options_.name, "/", kLogFile).c_str(),
             O_WRONLY | O_CREAT | O_APPEND | O_CLOEXEC, 0600));
  }
  const io::SpawnOptions spawn = {
      .descriptors = {io::kNullDevice, io::kNullDevice,
                      options_.foreground ? STDERR_FILENO : log.get(),
                      ends.second.fd()},
      .new_session = true,
      .keep_signals_blocked = true};
  // The program at our path may be another version by now, or may have gone.
  ASSIGN_OR_RETURN(const pid_t keeper,
                   io::Spawn(KeeperCommand("/proc/self/exe", options_.name,
                                           !options_.foreground, getpid()),
                             spawn));
  keeper_ = ProcessId::Of(keeper);
  link_ = std::move(ends.first);
  link_.Send(KeeperLink::News::kExports);
  // Or systemd would end the unit when this process dies.
  sd_notify(0, absl::StrCat("MAINPID=", keeper).c_str());
  unsetenv("NOTIFY_SOCKET");
  return absl::OkStatus();
}

absl::Status Succession::SetAttached(std::optional<attach::DeviceId> attached) {
  attached_ = attached;
  changed_.NotifyAll();
  return Record();
}

absl::Status Succession::PlanRestart(std::string program) {
  // Whoever waits for a server in the foreground must not see it end.
  if (options_.foreground && !link_.valid()) keeper_ = ProcessId::Of(getpid());
  RETURN_IF_ERROR(EnsureKeeper());
  restart_program_ = std::move(program);
  const absl::Status recorded = Record();
  if (!recorded.ok()) {
    restart_program_.reset();
    if (keeper_.pid == getpid()) keeper_ = {};
  }
  return recorded;
}

bool Succession::is_own_keeper() const { return keeper_.pid == getpid(); }

void Succession::Refresh() {
  if (const absl::Status recorded = Record(); !recorded.ok()) {
    LOG_EVERY_T(WARNING, 60)
        << "a restart would lose the latest changes: " << recorded.message();
  }
}

void Succession::Expect(const std::string& device) {
  expected_.insert(device);
  Refresh();
}

void Succession::StopExpecting(const std::string& device) {
  expected_.extract(device);
}

absl::Status Succession::Record() {
  if (!describe_) return absl::OkStatus();
  if (!needed()) {
    RemoveHandover(options_.name);
    recorded_.reset();
    return absl::OkStatus();
  }
  Handover handover = describe_();
  handover.program = restart_program_.value_or(program_);
  handover.devices.insert(handover.devices.end(), expected_.begin(),
                          expected_.end());
  handover.attached = attached_;
  handover.keeper = keeper_;
  handover.requested = restart_program_.has_value();
  if (handover == recorded_) return absl::OkStatus();
  RETURN_IF_ERROR(WriteHandover(options_.name, handover));
  recorded_ = std::move(handover);
  return absl::OkStatus();
}

io::Task<> Succession::Watch() {
  while (describe_) {
    if (!needed()) {
      co_await changed_.Wait();
      continue;
    }
    if (const absl::Status kept = EnsureKeeper(); !kept.ok()) {
      LOG_EVERY_T(WARNING, 60)
          << "nothing will restart this server: " << kept.message();
    }
    Refresh();
    co_await changed_.WaitUntil(loop_.Now() + kWatchInterval);
  }
}

}  // namespace nbdraid::tools
