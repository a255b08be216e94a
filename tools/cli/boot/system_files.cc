#include "tools/cli/boot/system_files.h"

#include <fcntl.h>
#include <spawn.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <systemd/sd-daemon.h>
#include <unistd.h>

#include <cerrno>
#include <csignal>
#include <fstream>
#include <sstream>
#include <system_error>
#include <utility>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_join.h"
#include "io/status_macros.h"
#include "io/system/unique_fd.h"
#include "tools/config/config.h"

namespace nbdraid::tools {
namespace {

namespace fs = std::filesystem;
using State = FileChanges::State;
using enum State::Kind;

absl::Status Failure(const fs::path& path, int error = errno) {
  return absl::FailedPreconditionError(
      absl::StrCat("cannot change ", path.string(), ": ",
                   std::generic_category().message(error),
                   error == EACCES ? "; run this as root" : ""));
}

bool Sync(const fs::path& path) {
  const io::UniqueFd file(open(path.c_str(), O_RDONLY | O_CLOEXEC));
  return file.valid() && fsync(file.get()) == 0;
}

absl::StatusOr<State> Observe(const fs::path& path) {
  std::error_code error;
  if (fs::is_symlink(path, error))
    return State{path, kLink, fs::read_symlink(path, error)};
  if (!fs::exists(path, error)) return State{.path = path};
  ASSIGN_OR_RETURN(std::string text, ReadSystemFile(path));
  return State{path, kFile, std::move(text)};
}

// Makes `fresh` what `state` describes, to take the place of its file.
bool Prepare(const fs::path& fresh, const State& state) {
  unlink(fresh.c_str());
  if (state.kind == kLink)
    return symlink(state.content.c_str(), fresh.c_str()) == 0;
  if (!(std::ofstream(fresh) << state.content << std::flush)) return false;
  struct stat old{};
  if (stat(state.path.c_str(), &old) == 0 &&
      (chown(fresh.c_str(), old.st_uid, old.st_gid) != 0 ||
       chmod(fresh.c_str(), old.st_mode & ALLPERMS) != 0)) {
    return false;
  }
  return Sync(fresh);
}

absl::Status Establish(const State& state) {
  const fs::path folder = state.path.parent_path();
  if (state.kind == kAbsent) {
    if (unlink(state.path.c_str()) != 0 || !Sync(folder))
      return Failure(state.path);
    if (folder.extension() == ".d") rmdir(folder.c_str());
    return absl::OkStatus();
  }
  std::error_code error;
  fs::create_directories(folder, error);
  if (error) return Failure(state.path, error.value());
  const fs::path fresh = folder / ".nbdraid-new";
  if (Prepare(fresh, state) && rename(fresh.c_str(), state.path.c_str()) == 0 &&
      Sync(folder)) {
    return absl::OkStatus();
  }
  absl::Status failure = Failure(state.path);
  unlink(fresh.c_str());
  return failure;
}

}  // namespace

fs::path SystemPath(const std::string& path) { return ChosenRoot() + path; }

bool SystemdIsInCharge() { return ChosenRoot().empty() && sd_booted() > 0; }

absl::StatusOr<std::string> ReadSystemFile(const fs::path& path) {
  std::ifstream file(path, std::ios::binary);
  if (!file && (errno == ENOENT || errno == ENOTDIR)) return "";
  std::ostringstream text;
  // peek tells an empty file from one that cannot be read.
  if (file && file.peek() == EOF && !file.bad()) return "";
  if (file && text << file.rdbuf()) return text.str();
  return absl::FailedPreconditionError(
      absl::StrCat("cannot read ", path.string(), ": ",
                   std::generic_category().message(errno)));
}

absl::Status RunProgram(std::vector<std::string> words) {
  std::vector<char*> argv;
  argv.reserve(words.size() + 1);
  for (std::string& word : words) argv.push_back(word.data());
  argv.push_back(nullptr);
  posix_spawn_file_actions_t actions;
  posix_spawn_file_actions_init(&actions);
  posix_spawn_file_actions_adddup2(&actions, STDERR_FILENO, STDOUT_FILENO);
  // If our caller ignores it, there would be no exit status to wait for.
  std::signal(SIGCHLD, SIG_DFL);
  pid_t child = 0;
  const int error =
      posix_spawnp(&child, argv[0], &actions, nullptr, argv.data(), environ);
  posix_spawn_file_actions_destroy(&actions);
  if (error != 0) return absl::ErrnoToStatus(error, "cannot run " + words[0]);
  int status = 0;
  if (TEMP_FAILURE_RETRY(waitpid(child, &status, 0)) == child && status == 0)
    return absl::OkStatus();
  return absl::UnknownError(absl::StrJoin(words, " ") + " failed");
}

void FileChanges::Write(fs::path path, std::string text) {
  std::error_code error;
  if (fs::path real = fs::canonical(path, error); !error)
    path = std::move(real);
  wanted_.push_back({std::move(path), kFile, std::move(text)});
}

void FileChanges::Link(fs::path path, std::string target) {
  wanted_.push_back({std::move(path), kLink, std::move(target)});
}

void FileChanges::Remove(fs::path path) {
  wanted_.push_back({.path = std::move(path)});
}

absl::StatusOr<std::vector<std::string>> FileChanges::Apply() const {
  std::vector<State> former;
  std::vector<std::string> done;
  for (const State& wanted : wanted_) {
    const absl::StatusOr<State> found = Observe(wanted.path);
    if (found.ok() && *found == wanted) continue;
    absl::Status status = found.ok() ? Establish(wanted) : found.status();
    if (!status.ok()) {
      for (size_t i = former.size(); i-- > 0;)
        Establish(former[i]).IgnoreError();
      return status;
    }
    former.push_back(*found);
    done.push_back(absl::StrCat(wanted.kind == kAbsent   ? "removed "
                                : found->kind == kAbsent ? "made "
                                                         : "changed ",
                                wanted.path.string()));
  }
  return done;
}

}  // namespace nbdraid::tools
