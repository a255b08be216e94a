#include "tools/daemon/process.h"

#include <fcntl.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <systemd/sd-daemon.h>
#include <unistd.h>

#include <array>
#include <cerrno>
#include <csignal>
#include <cstdlib>
#include <cstring>
#include <filesystem>
#include <system_error>
#include <tuple>

#include "absl/strings/str_cat.h"
#include "glog/logging.h"
#include "tools/keeper/keeper_link.h"
#include "tools/launch/background.h"
#include "tools/output/terminal.h"

namespace nbdraid::tools {
namespace {

void TidyDescriptors(bool linked) {
  closefrom((linked ? kKeeperLinkFd : STDERR_FILENO) + 1);
  // A device must never be opened as standard error.
  for (int fd = STDIN_FILENO; fd <= STDERR_FILENO; ++fd) {
    if (fcntl(fd, F_GETFD) < 0) PCHECK(open("/dev/null", O_RDWR) == fd);
  }
  rlimit files{};
  if (getrlimit(RLIMIT_NOFILE, &files) == 0) {
    files.rlim_cur = files.rlim_max;
    setrlimit(RLIMIT_NOFILE, &files);
  }
}

// What the server, or else its parent, tells the process that started it: 0 for
// ready, or the signal that killed the server. After an error, nothing comes.
using Verdict = char;

int AwaitVerdict(int pipe) {
  Verdict verdict = 0;
  if (TEMP_FAILURE_RETRY(read(pipe, &verdict, 1)) != 1) return kExitFailure;
  if (verdict == 0) return kExitSuccess;
  Say(absl::StrCat("the server died while starting: ", strsignal(verdict)));
  return kExitFailure;
}

// A container's init may be slow to collect orphans, or never do it. With a
// parent of its own, the server's process id is gone as soon as it exits.
[[noreturn]] void Reap(pid_t server, int pipe) {
  prctl(PR_SET_NAME, "nbdraid-reaper");
  std::ignore = chdir("/");
  LeaveTerminal();
  int status = 0;
  if (TEMP_FAILURE_RETRY(waitpid(server, &status, 0)) == server &&
      WIFSIGNALED(status)) {
    const auto verdict = static_cast<Verdict>(WTERMSIG(status));
    std::ignore = write(pipe, &verdict, 1);
  }
  _exit(kExitSuccess);
}

}  // namespace

void TidyProcess(bool linked) {
  TidyDescriptors(linked);
  for (const int number : {SIGPIPE, SIGHUP, SIGXFSZ})
    std::signal(number, SIG_IGN);
  for (const char* variable : {"NBDRAID_RUN_DIR", "NBDRAID_STATE_DIR"}) {
    const char* path = std::getenv(variable);
    std::error_code ignored;
    if (path != nullptr && path[0] != '\0')
      setenv(variable, std::filesystem::absolute(path, ignored).c_str(), 1);
  }
}

absl::StatusOr<Process> Process::Start(bool background) {
  Process process;
  if (!background) return process;

  // A service manager that is listening waits for our caller, not for us.
  unsetenv("NOTIFY_SOCKET");
  std::array<int, 2> ends{};
  if (pipe2(ends.data(), O_CLOEXEC) != 0)
    return absl::ErrnoToStatus(errno, "cannot make a pipe");
  const io::UniqueFd from_child(ends[0]);
  process.parent_ = io::UniqueFd(ends[1]);
  const pid_t reaper = fork();
  if (reaper > 0) {
    process.parent_ = {};
    _exit(AwaitVerdict(from_child.get()));
  }
  const pid_t server = reaper == 0 ? fork() : -1;
  if (server < 0) return absl::ErrnoToStatus(errno, "cannot start the server");
  if (server > 0) Reap(server, process.parent_.get());
  return process;
}

void Process::Ready(const std::string& log_file) {
  std::ignore = chdir("/");
  if (!parent_.valid()) {
    sd_notify(0, "READY=1");
    return;
  }
  const io::UniqueFd log(
      open(log_file.c_str(), O_WRONLY | O_CREAT | O_APPEND | O_CLOEXEC, 0600));
  LeaveTerminal(log.get());
  const Verdict ready = 0;
  std::ignore = write(parent_.get(), &ready, 1);
  parent_ = {};
}

void Process::Stopping() { sd_notify(0, "STOPPING=1"); }

}  // namespace nbdraid::tools
