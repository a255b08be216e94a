#include "tools/launch/background.h"

#include <fcntl.h>
#include <unistd.h>

#include <cerrno>

#include "absl/strings/str_cat.h"
#include "io/system/unique_fd.h"

namespace nbdraid::tools {

void LeaveTerminal(int log_fd) {
  setsid();
  const io::UniqueFd null(open("/dev/null", O_RDWR | O_CLOEXEC));
  dup2(null.get(), STDIN_FILENO);
  dup2(null.get(), STDOUT_FILENO);
  dup2(log_fd >= 0 ? log_fd : null.get(), STDERR_FILENO);
}

absl::Status WritePidFile(const std::string& path, pid_t pid) {
  const std::string text = absl::StrCat(pid, "\n");
  const io::UniqueFd file(
      open(path.c_str(), O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0644));
  if (!file.valid() || write(file.get(), text.data(), text.size()) < 0) {
    return absl::ErrnoToStatus(errno, absl::StrCat("cannot write ", path));
  }
  return absl::OkStatus();
}

}  // namespace nbdraid::tools
