#include "io/system/spawn.h"

#include <fcntl.h>
#include <spawn.h>
#include <sys/wait.h>
#include <unistd.h>

#include <cerrno>
#include <csignal>
#include <utility>

#include "absl/strings/str_cat.h"
#include "io/system/unique_fd.h"

namespace nbdraid::io {
namespace {

std::vector<char*> Pointers(std::vector<std::string>& words) {
  std::vector<char*> pointers;
  pointers.reserve(words.size() + 1);
  for (std::string& word : words) pointers.push_back(word.data());
  pointers.push_back(nullptr);
  return pointers;
}

absl::Status CannotRun(int error, const std::string& program) {
  return absl::ErrnoToStatus(error, absl::StrCat("cannot run ", program));
}

}  // namespace

absl::StatusOr<pid_t> Spawn(std::vector<std::string> words,
                            const SpawnOptions& options) {
  const int count = static_cast<int>(options.descriptors.size());
  // Copies, out of the way of the numbers that are being given out.
  std::vector<UniqueFd> copies;
  posix_spawn_file_actions_t files;
  posix_spawn_file_actions_init(&files);
  int error = 0;
  for (int number = 0; number < count && error == 0; ++number) {
    const int fd = options.descriptors[number];
    if (fd == kNullDevice) {
      error = posix_spawn_file_actions_addopen(&files, number, "/dev/null",
                                               O_RDWR, 0);
    } else {
      copies.emplace_back(fcntl(fd, F_DUPFD_CLOEXEC, count));
      error =
          posix_spawn_file_actions_adddup2(&files, copies.back().get(), number);
    }
  }
  posix_spawn_file_actions_addclosefrom_np(&files, count);

  sigset_t none;
  sigemptyset(&none);
  posix_spawnattr_t attributes;
  posix_spawnattr_init(&attributes);
  posix_spawnattr_setsigmask(&attributes, &none);
  posix_spawnattr_setflags(
      &attributes,
      (options.new_session ? POSIX_SPAWN_SETSID : 0) |
          (options.keep_signals_blocked ? 0 : POSIX_SPAWN_SETSIGMASK));
  pid_t child = 0;
  if (error == 0) {
    error = posix_spawnp(&child, words.front().c_str(), &files, &attributes,
                         Pointers(words).data(), environ);
  }
  posix_spawnattr_destroy(&attributes);
  posix_spawn_file_actions_destroy(&files);
  if (error != 0) return CannotRun(error, words.front());
  return child;
}

bool RunsWell(std::vector<std::string> words) {
  const absl::StatusOr<pid_t> child = Spawn(std::move(words));
  int status = 0;
  return child.ok() &&
         TEMP_FAILURE_RETRY(waitpid(*child, &status, 0)) == *child &&
         status == 0;
}

absl::Status Become(std::vector<std::string> words) {
  const std::vector<char*> pointers = Pointers(words);
  execvp(pointers.front(), pointers.data());
  return CannotRun(errno, words.front());
}

}  // namespace nbdraid::io
