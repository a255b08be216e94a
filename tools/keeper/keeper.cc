#include "tools/keeper/keeper.h"

#include <poll.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/signalfd.h>
#include <sys/wait.h>
#include <systemd/sd-daemon.h>
#include <unistd.h>

#include <array>
#include <chrono>
#include <csignal>
#include <cstring>
#include <fstream>
#include <tuple>
#include <utility>

#include "absl/strings/str_cat.h"
#include "absl/time/clock.h"
#include "glog/logging.h"
#include "io/status_macros.h"
#include "io/system/quarantine.h"
#include "io/system/spawn.h"
#include "tools/keeper/keeper_link.h"
#include "tools/keeper/orphan.h"
#include "tools/keeper/restart_policy.h"
#include "tools/launch/handover.h"
#include "tools/launch/run_directory.h"
#include "tools/output/terminal.h"

namespace nbdraid::tools {
namespace {

constexpr int kFailed = W_EXITCODE(kExitFailure, 0);
constexpr absl::Duration kRetryInterval = absl::Seconds(1);
// A server with a thread in a write that hangs keeps its link when it dies.
constexpr absl::Duration kLookInterval = absl::Seconds(1);
constexpr absl::Duration kExitInterval = absl::Milliseconds(2);

absl::Time Now() {
  return absl::UnixEpoch() +
         absl::FromChrono(std::chrono::steady_clock::now().time_since_epoch());
}

sigset_t StopSignals() {
  sigset_t signals;
  sigemptyset(&signals);
  for (const int number : {SIGTERM, SIGINT}) sigaddset(&signals, number);
  return signals;
}

// For a server that is not our child. One that stops removes its pid file.
int GuessWaitStatus(const std::string& array) {
  const std::string pid_file =
      absl::StrCat(RunDirectory().value_or(""), "/", array, "/", kPidFile);
  return access(pid_file.c_str(), F_OK) == 0 ? W_EXITCODE(0, SIGKILL) : 0;
}

class Keeper {
 public:
  explicit Keeper(std::string array) : array_(std::move(array)) {
    const sigset_t signals = StopSignals();
    signals_ = io::UniqueFd(signalfd(-1, &signals, SFD_CLOEXEC));
  }

  void Adopt(pid_t server) {
    link_ = KeeperLink::Inherit();
    server_ = ProcessId::Of(server);
    child_ = 0;
    serving_ = true;
  }

  void Start(std::vector<std::string> command) {
    command.insert(command.begin() + 1, "--kept");
    absl::Status status = Spawn(command);
    if (!status.ok()) {  // An upgrade may be under way.
      command.front() = "/proc/self/exe";
      status = Spawn(command);
    }
    LOG_IF(ERROR, !status.ok()) << status.message();
  }

  KeeperEnd Run() {
    while (true) {
      const std::optional<int> status = link_.valid() ? AwaitEnd() : kFailed;
      const absl::StatusOr<Handover> handover = ReadHandover(array_);
      if (!handover.ok() || handover->keeper != ProcessId::Of(getpid()))
        return {.wait_status = status.value_or(GuessWaitStatus(array_))};
      for (const KeeperLink::Export& one : std::exchange(exports_, {}))
        io::HoldUntilClosed(io::Quarantine(one.identity), one.socket.get());

      const int signal = status && WIFSIGNALED(*status) ? WTERMSIG(*status) : 0;
      policy_.NoteEnd(Now(), signal != 0 && signal != SIGKILL);
      const bool served = std::exchange(serving_, false);
      if (served && handover->requested && !stopping_)
        return {.successor = handover->program};
      LOG_IF(WARNING, served)
          << "the server has died"
          << (signal == 0 ? "" : absl::StrCat(": ", strsignal(signal)));
      Listen(served || !tried_ ? absl::ZeroDuration() : kRetryInterval);
      if (stopping_ || !policy_.MayRetry(Now())) return GiveUp(*handover);
      tried_ = true;
      Start(handover->Command({}));
    }
  }

 private:
  absl::Status Spawn(const std::vector<std::string>& command) {
    ASSIGN_OR_RETURN(auto ends, KeeperLink::MakePair());
    ASSIGN_OR_RETURN(
        child_,
        io::Spawn(command, {.descriptors = {STDIN_FILENO, STDOUT_FILENO,
                                            STDERR_FILENO, ends.second.fd()},
                            .keep_signals_blocked = true}));
    server_ = ProcessId::Of(child_);
    link_ = std::move(ends.first);
    return absl::OkStatus();
  }

  // Returns the server's wait status, if it can be had.
  std::optional<int> AwaitEnd() {
    absl::Time give_up = absl::InfiniteFuture();
    while (server_.alive() && Now() < give_up) {
      Listen(link_.valid() ? kLookInterval : kExitInterval);
      if (Now() > policy_.StartDeadline() &&
          give_up == absl::InfiniteFuture()) {
        LOG(ERROR) << "the server takes too long to start";
        Signal(SIGKILL);
        give_up = Now() + kLookInterval;
      }
    }
    while (link_.valid() && Listen(absl::ZeroDuration())) {
    }
    link_ = {};
    return Collect();
  }

  std::optional<int> Collect() {
    const absl::Time deadline = Now() + kLookInterval;
    while (true) {
      int status = 0;
      const pid_t ended = waitpid(-1, &status, WNOHANG);
      if (ended > 0 && ended == child_) return status;
      if (ended > 0) continue;
      if (child_ == 0) return std::nullopt;
      if (Now() > deadline) return kFailed;
      absl::SleepFor(kExitInterval);
    }
  }

  // Takes a signal or a message, and says whether one came in time.
  bool Listen(absl::Duration patience) {
    std::array<pollfd, 2> sources = {{{.fd = signals_.get(), .events = POLLIN},
                                      {.fd = link_.fd(), .events = POLLIN}}};
    if (poll(sources.data(), sources.size(),
             absl::ToInt64Milliseconds(patience)) <= 0) {
      return false;
    }
    if (signalfd_siginfo signal{};
        sources[0].revents != 0 &&
        read(signals_.get(), &signal, sizeof(signal)) > 0) {
      stopping_ = true;
      sd_notify(0, "STOPPING=1");
      Signal(SIGTERM);
    }
    if (sources[1].revents != 0) Hear(link_.Receive());
    return true;
  }

  void Hear(std::optional<KeeperLink::Message> message) {
    if (!message) {
      link_ = {};
    } else if (message->news == KeeperLink::News::kProgress) {
      policy_.NoteProgress(Now());
    } else if (message->news == KeeperLink::News::kExports) {
      exports_ = std::move(message->exports);
    } else if (message->news == KeeperLink::News::kReady) {
      serving_ = true;
      policy_.NoteReady(Now());
      std::ignore = chdir("/");
      sd_notify(0, "READY=1");
    }
  }

  void Signal(int number) const {
    if (server_.alive()) kill(server_.pid, number);
  }

  KeeperEnd GiveUp(const Handover& handover) const {
    LOG(ERROR) << "the array has not come back"
               << (handover.attached
                       ? absl::StrCat(", so I/O on ", handover.attached->path(),
                                      " fails from now on")
                       : "");
    Abandon(array_, handover);
    return {.wait_status = kFailed};
  }

  const std::string array_;
  io::UniqueFd signals_;
  RestartPolicy policy_;
  bool stopping_ = false;
  bool tried_ = false;

  // The present server.
  ProcessId server_;
  pid_t child_ = 0;  // Unless it is our parent.
  KeeperLink link_;
  bool serving_ = false;
  std::vector<KeeperLink::Export> exports_;
};

}  // namespace

void PrepareToKeep() {
  prctl(PR_SET_NAME, "nbdraid-keeper");
  const sigset_t signals = StopSignals();
  pthread_sigmask(SIG_BLOCK, &signals, nullptr);
  std::signal(SIGCHLD, SIG_DFL);
  // While there is no server, memory that is dirty cannot be freed. So the next
  // one must not wait for that, and finds the program and its libraries here.
  prctl(PR_SET_IO_FLUSHER, 1, 0, 0, 0);
  mlockall(MCL_CURRENT);
}

KeeperEnd Keep(const KeeperOptions& options) {
  Keeper keeper(options.array);
  if (options.server != 0) keeper.Adopt(options.server);
  if (!options.command.empty()) keeper.Start(options.command);
  return keeper.Run();
}

void AvoidOomKiller() { std::ofstream("/proc/self/oom_score_adj") << -1000; }

}  // namespace nbdraid::tools
