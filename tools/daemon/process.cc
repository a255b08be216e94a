#include "tools/daemon/process.h"

#include <fcntl.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <systemd/sd-daemon.h>
#include <unistd.h>

#include <array>
#include <cerrno>
#include <csignal>
#include <cstring>
#include <tuple>

#include "absl/strings/str_cat.h"
#include "glog/logging.h"
#include "tools/terminal.h"

namespace nbdraid::tools {
namespace {

void TidyDescriptors() {
  closefrom(STDERR_FILENO + 1);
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

int AwaitChild(pid_t child, int pipe) {
  char ready = 0;
  if (TEMP_FAILURE_RETRY(read(pipe, &ready, 1)) == 1) return kExitSuccess;
  int status = 0;
  if (TEMP_FAILURE_RETRY(waitpid(child, &status, 0)) == child &&
      WIFSIGNALED(status)) {
    Say(absl::StrCat("the server died while starting: ",
                     strsignal(WTERMSIG(status))));
  }
  return kExitFailure;
}

}  // namespace

absl::StatusOr<Process> Process::Start(bool background) {
  TidyDescriptors();
  for (const int number : {SIGPIPE, SIGHUP, SIGXFSZ})
    std::signal(number, SIG_IGN);
  Process process;
  if (!background) return process;

  std::array<int, 2> ends{};
  if (pipe2(ends.data(), O_CLOEXEC) != 0)
    return absl::ErrnoToStatus(errno, "cannot make a pipe");
  const io::UniqueFd from_child(ends[0]);
  process.parent_ = io::UniqueFd(ends[1]);
  const pid_t child = fork();
  if (child < 0) return absl::ErrnoToStatus(errno, "cannot start the server");
  if (child == 0) return process;
  process.parent_ = {};
  _exit(AwaitChild(child, from_child.get()));
}

void Process::Ready(const std::string& log_file) {
  // So as not to keep a file system busy.
  std::ignore = chdir("/");
  if (!parent_.valid()) {
    sd_notify(0, "READY=1");
    return;
  }
  setsid();
  const io::UniqueFd null(open("/dev/null", O_RDWR | O_CLOEXEC));
  const io::UniqueFd log(
      open(log_file.c_str(), O_WRONLY | O_CREAT | O_APPEND | O_CLOEXEC, 0600));
  dup2(null.get(), STDIN_FILENO);
  dup2(null.get(), STDOUT_FILENO);
  dup2(log.valid() ? log.get() : null.get(), STDERR_FILENO);
  std::ignore = write(parent_.get(), "", 1);
  parent_ = {};
  // A service manager that is listening waits for our caller, not for us.
  unsetenv("NOTIFY_SOCKET");
}

void Process::Stopping() { sd_notify(0, "STOPPING=1"); }

}  // namespace nbdraid::tools
