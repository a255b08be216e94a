#include "io/system/holders.h"

#include <fcntl.h>
#include <sys/sysmacros.h>
#include <unistd.h>

#include <filesystem>
#include <fstream>
#include <sstream>
#include <system_error>
#include <vector>

#include "absl/strings/ascii.h"
#include "absl/strings/match.h"
#include "absl/strings/str_cat.h"

namespace nbdraid::io {
namespace {

namespace fs = std::filesystem;

// These directories change as we read them, so errors just end the list.
std::vector<fs::path> List(const fs::path& directory) {
  std::vector<fs::path> entries;
  std::error_code error;
  for (fs::directory_iterator entry(directory, error);
       !error && entry != fs::directory_iterator(); entry.increment(error)) {
    entries.push_back(entry->path());
  }
  return entries;
}

std::string Contents(const fs::path& path) {
  std::ostringstream contents;
  contents << std::ifstream(path).rdbuf();
  std::string text = contents.str();
  if (text.ends_with('\n')) text.pop_back();
  return text;
}

// Asks no file server, since one of those may hang.
bool IsSame(const fs::path& path, const struct stat& file) {
  struct statx other{};
  if (statx(AT_FDCWD, path.c_str(), AT_STATX_DONT_SYNC, STATX_TYPE | STATX_INO,
            &other) != 0) {
    return false;
  }
  if (S_ISBLK(file.st_mode)) {
    return S_ISBLK(other.stx_mode) &&
           makedev(other.stx_rdev_major, other.stx_rdev_minor) == file.st_rdev;
  }
  return makedev(other.stx_dev_major, other.stx_dev_minor) == file.st_dev &&
         other.stx_ino == file.st_ino;
}

fs::path SysfsDirectory(const struct stat& device) {
  return absl::StrCat("/sys/dev/block/", major(device.st_rdev), ":",
                      minor(device.st_rdev));
}

std::optional<std::string> FindMountPoint(const std::string& device_number) {
  std::ifstream mounts("/proc/self/mountinfo");
  for (std::string line; std::getline(mounts, line);) {
    std::string skipped;
    std::string number;
    std::string mount_point;
    std::istringstream(line) >> skipped >> skipped >> number >> skipped >>
        mount_point;
    if (number == device_number) return mount_point;
  }
  return std::nullopt;
}

std::optional<std::string> FindKernelHolder(const struct stat& device) {
  std::vector<fs::path> parts = {SysfsDirectory(device)};
  for (const fs::path& entry : List(parts.front())) {
    if (!Contents(entry / "partition").empty()) parts.push_back(entry);
  }
  for (const fs::path& part : parts) {
    if (const auto place = FindMountPoint(Contents(part / "dev"))) {
      return absl::StrCat("it is mounted on ", *place, "; unmount it first");
    }
    if (const auto holders = List(part / "holders"); !holders.empty()) {
      return absl::StrCat("the kernel has it in /dev/",
                          holders.front().filename().string(),
                          "; stop that first");
    }
  }
  return std::nullopt;
}

std::optional<std::string> FindProcess(const struct stat& file) {
  for (const fs::path& process : List("/proc")) {
    const std::string id = process.filename();
    if (!absl::ascii_isdigit(id.front())) continue;
    for (const fs::path& fd : List(process / "fd")) {
      if (!IsSame(fd, file)) continue;
      if (S_ISREG(file.st_mode) &&
          !absl::StrContains(Contents(process / "fdinfo" / fd.filename()),
                             "lock:")) {
        continue;
      }
      if (id == absl::StrCat(getpid())) return "this array has it already";
      return absl::StrCat(Contents(process / "comm"), " (process ", id,
                          ") holds it; stop that first");
    }
  }
  return std::nullopt;
}

}  // namespace

std::optional<std::string> FindHolder(const struct stat& file) {
  if (S_ISBLK(file.st_mode)) {
    if (auto holder = FindKernelHolder(file)) return holder;
  }
  return FindProcess(file);
}

std::optional<std::string> FindLoopDeviceOver(const struct stat& file) {
  for (const fs::path& device : List("/sys/block")) {
    if (IsSame(Contents(device / "loop/backing_file"), file)) {
      return "/dev" / device.filename();
    }
  }
  return std::nullopt;
}

std::optional<std::string> WholeBackingFile(const struct stat& device) {
  const fs::path loop = SysfsDirectory(device) / "loop";
  if (Contents(loop / "offset") != "0" || Contents(loop / "sizelimit") != "0")
    return std::nullopt;
  return Contents(loop / "backing_file");
}

}  // namespace nbdraid::io
