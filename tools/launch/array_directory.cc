#include "tools/launch/array_directory.h"

#include <fcntl.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#include <cerrno>
#include <filesystem>
#include <system_error>

#include "absl/strings/str_cat.h"
#include "absl/time/clock.h"
#include "control/control_files.h"
#include "io/status_macros.h"
#include "tools/launch/run_directory.h"

namespace nbdraid::tools {
namespace {

namespace fs = std::filesystem;

absl::Status MakeRunDirectory(const std::string& path) {
  std::error_code error;
  fs::create_directories(fs::path(path).parent_path(), error);
  if (mkdir(path.c_str(), 0700) == 0) return absl::OkStatus();
  if (errno != EEXIST) {
    return absl::ErrnoToStatus(
        errno, absl::StrCat("cannot make ", path,
                            " (NBDRAID_RUN_DIR names another place)"));
  }
  // One that has other uses keeps its mode. Each array's is private anyway.
  struct stat status{};
  if (stat(path.c_str(), &status) == 0 && (status.st_mode & S_ISVTX) == 0 &&
      fs::is_empty(path, error)) {
    fs::permissions(path, fs::perms::owner_all, error);
  }
  return absl::OkStatus();
}

// Unavailable if it is worth trying again.
absl::StatusOr<io::UniqueFd> TryLock(const std::string& path) {
  if (mkdir(path.c_str(), 0700) != 0 && errno != EEXIST) {
    return absl::ErrnoToStatus(errno, absl::StrCat("cannot make ", path));
  }
  io::UniqueFd fd(
      open(path.c_str(), O_RDONLY | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC));
  if (!fd.valid() && errno != ENOENT) return absl::ErrnoToStatus(errno, path);
  struct stat locked{};
  struct stat named{};
  // Its last owner may have removed it while we waited.
  if (flock(fd.get(), LOCK_EX | LOCK_NB) != 0 ||
      fstat(fd.get(), &locked) != 0 || lstat(path.c_str(), &named) != 0 ||
      locked.st_ino != named.st_ino) {
    return absl::UnavailableError(path);
  }
  if (locked.st_uid != geteuid() || fchmod(fd.get(), 0700) != 0) {
    return absl::PermissionDeniedError(
        absl::StrCat(path, " belongs to another user"));
  }
  return fd;
}

}  // namespace

absl::StatusOr<std::unique_ptr<ArrayDirectory>> ArrayDirectory::Claim(
    const std::string& name) {
  ASSIGN_OR_RETURN(const std::string parent, RunDirectory());
  RETURN_IF_ERROR(MakeRunDirectory(parent));
  // Someone else may have made it in between.
  RETURN_IF_ERROR(RunDirectory().status());
  const std::string path = absl::StrCat(parent, "/", name);
  const absl::Time deadline = absl::Now() + kLockPatience;
  absl::StatusOr<io::UniqueFd> lock = TryLock(path);
  for (; absl::IsUnavailable(lock.status()); lock = TryLock(path)) {
    if (absl::Now() > deadline) {
      return absl::AlreadyExistsError(absl::StrCat(
          name, " is already running; stop it first, or choose another name"));
    }
    absl::SleepFor(absl::Milliseconds(10));
  }
  RETURN_IF_ERROR(lock.status());
  std::unique_ptr<ArrayDirectory> directory(
      new ArrayDirectory(path, *std::move(lock)));
  directory->Clear();
  return directory;
}

bool ArrayDirectory::IsHeld(const std::string& path) {
  const io::UniqueFd fd(open(path.c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC));
  return fd.valid() && flock(fd.get(), LOCK_SH | LOCK_NB) != 0;
}

ArrayDirectory::~ArrayDirectory() {
  Clear();
  rmdir(path_.c_str());
}

void ArrayDirectory::Clear() const {
  for (const char* mount_point : kMountPoints) {
    control::RemoveStaleMount(PathOf(mount_point));
    rmdir(PathOf(mount_point).c_str());
  }

  for (const char* file : {kNbdSocket, kControlSocket, kPidFile, kClaimsFile,
                           kNewClaimsFile, kNewHandoverFile}) {
    unlink(PathOf(file).c_str());
  }
  if (access(PathOf(kHandoverFile).c_str(), F_OK) != 0)
    unlink(PathOf(kLogFile).c_str());
}

}  // namespace nbdraid::tools
