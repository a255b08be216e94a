#include "tools/stack/volume_identity.h"

#include <fcntl.h>
#include <linux/magic.h>
#include <sys/stat.h>
#include <sys/statfs.h>

#include <cerrno>
#include <ctime>
#include <filesystem>
#include <fstream>

#include "absl/strings/ascii.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_format.h"
#include "absl/time/clock.h"
#include "absl/time/time.h"
#include "io/system/open_device.h"

namespace nbdraid::tools {
namespace {

namespace fs = std::filesystem;

std::string Canonical(const fs::path& path) {
  std::error_code error;
  const fs::path canonical = fs::weakly_canonical(path, error);
  return error ? path.string() : canonical.string();
}

// Empty if there is no such file.
std::string FirstLine(const fs::path& path) {
  std::string line;
  std::getline(std::ifstream(path), line);
  return std::string(absl::StripAsciiWhitespace(line));
}

std::string FormatTime(const statx_timestamp& time) {
  return absl::StrFormat("%d.%09d", time.tv_sec, time.tv_nsec);
}

// A rename keeps a file's inode and time of birth, and a copy or a new file of
// the same name has others.
std::string FileIdentity(const std::string& path, const struct statx& file) {
  if ((file.stx_mask & STATX_BTIME) == 0 || file.stx_btime.tv_nsec == 0) {
    return absl::StrCat("path:", Canonical(path));
  }
  return absl::StrCat("file:", file.stx_ino, ":", FormatTime(file.stx_btime));
}

bool KeepsFineTimes(const std::string& path) {
  struct statfs system{};
  if (statfs(path.c_str(), &system) != 0) return false;
  return system.f_type == EXT4_SUPER_MAGIC ||
         system.f_type == XFS_SUPER_MAGIC || system.f_type == BTRFS_SUPER_MAGIC;
}

// The clock that file times come from.
absl::Time CoarseNow() {
  timespec now{};
  clock_gettime(CLOCK_REALTIME_COARSE, &now);
  return absl::TimeFromTimespec(now);
}

}  // namespace

absl::StatusOr<std::string> VolumeIdentity(const std::string& name) {
  if (io::IsNbdUri(name)) return io::LastingUriIdentity(name);
  struct statx file{};
  if (statx(AT_FDCWD, name.c_str(), 0, STATX_TYPE | STATX_INO | STATX_BTIME,
            &file) != 0) {
    return absl::ErrnoToStatus(errno, name);
  }
  if (!S_ISBLK(file.stx_mode)) return FileIdentity(name, file);
  return DiskIdentity(Canonical(absl::StrCat(
      "/sys/dev/block/", file.stx_rdev_major, ":", file.stx_rdev_minor)));
}

std::string DiskIdentity(const fs::path& disk) {
  if (!FirstLine(disk / "partition").empty()) {
    return absl::StrCat(DiskIdentity(disk.parent_path()), "@",
                        FirstLine(disk / "start"));
  }
  if (const std::string backing = FirstLine(disk / "loop/backing_file");
      !backing.empty()) {
    const std::string offset = FirstLine(disk / "loop/offset");
    return absl::StrCat(VolumeIdentity(backing).value_or("path:" + backing),
                        offset == "0" ? "" : "+" + offset);
  }
  for (const char* source : {"wwid", "device/wwid", "dm/uuid", "md/uuid",
                             "serial", "device/serial", "dm/name"}) {
    if (const std::string id = FirstLine(disk / source); !id.empty()) {
      return absl::StrCat("disk:", id);
    }
  }
  return absl::StrCat("path:/dev/", disk.filename().string());
}

std::string ChangeStamp(const std::string& name) {
  struct statx file{};
  if (io::IsNbdUri(name) ||
      statx(AT_FDCWD, name.c_str(), 0, STATX_BASIC_STATS, &file) != 0 ||
      !S_ISREG(file.stx_mode) || file.stx_ctime.tv_nsec == 0 ||
      !KeepsFineTimes(name)) {
    return "";
  }
  // The change time cannot be set back, but a write within its tick leaves it.
  const absl::Time changed = absl::FromUnixSeconds(file.stx_ctime.tv_sec) +
                             absl::Nanoseconds(file.stx_ctime.tv_nsec);
  if (changed > CoarseNow() + absl::Milliseconds(100)) return "";
  while (CoarseNow() <= changed) absl::SleepFor(absl::Milliseconds(1));
  return absl::StrCat(file.stx_ino, ":", FormatTime(file.stx_ctime));
}

}  // namespace nbdraid::tools
