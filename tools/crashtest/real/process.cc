#include "tools/crashtest/real/process.h"

#include <fcntl.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include <array>
#include <csignal>

#include "absl/strings/ascii.h"
#include "absl/time/time.h"
#include "glog/logging.h"

namespace nbdraid::crashtest {

Process::Process(const std::vector<std::string>& arguments)
    : output_(memfd_create("output", MFD_CLOEXEC)) {
  PCHECK(output_.get() >= 0);
  std::vector<char*> argv;
  argv.reserve(arguments.size() + 1);
  for (const std::string& argument : arguments)
    argv.push_back(const_cast<char*>(argument.c_str()));
  argv.push_back(nullptr);
  const std::string complaint = "cannot run " + arguments.front();

  pid_ = fork();
  PCHECK(pid_ >= 0);
  if (pid_ > 0) {
    setpgid(pid_, pid_);
    return;
  }
  setpgid(0, 0);
  prctl(PR_SET_PDEATHSIG, SIGKILL);
  sigset_t none;
  sigemptyset(&none);
  pthread_sigmask(SIG_SETMASK, &none, nullptr);
  dup2(open("/dev/null", O_RDONLY | O_CLOEXEC), STDIN_FILENO);
  dup2(output_.get(), STDOUT_FILENO);
  dup2(output_.get(), STDERR_FILENO);
  execv(argv.front(), argv.data());
  [[maybe_unused]] const ssize_t written =
      write(STDERR_FILENO, complaint.data(), complaint.size());
  _exit(127);
}

Process::~Process() {
  Kill();
  Reap(0);
}

void Process::Kill() {
  if (!exit_status()) kill(-pid_, SIGKILL);
}

std::optional<int> Process::exit_status() {
  Reap(WNOHANG);
  return exit_status_;
}

io::Task<int> Process::Wait(io::Loop& loop) {
  while (true) {
    if (const std::optional<int> status = exit_status()) co_return *status;
    co_await loop.Sleep(absl::Milliseconds(2));
  }
}

std::string Process::output() const {
  std::string text;
  std::array<char, 4096> piece{};
  ssize_t size = 0;
  while ((size = pread(output_.get(), piece.data(), piece.size(),
                       static_cast<off_t>(text.size()))) > 0) {
    text.append(piece.data(), size);
  }
  absl::StripAsciiWhitespace(&text);
  return text;
}

void Process::Reap(int flags) {
  int status = 0;
  if (exit_status_ || TEMP_FAILURE_RETRY(waitpid(pid_, &status, flags)) != pid_)
    return;
  exit_status_ =
      WIFEXITED(status) ? WEXITSTATUS(status) : 128 + WTERMSIG(status);
}

}  // namespace nbdraid::crashtest
