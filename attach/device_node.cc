#include "attach/device_node.h"

#include <fcntl.h>
#include <linux/fs.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <cstdio>
#include <filesystem>
#include <optional>
#include <system_error>
#include <vector>

#include "absl/strings/str_cat.h"
#include "attach/sysfs.h"
#include "io/system/holders.h"

namespace nbdraid::attach {
namespace {

namespace fs = std::filesystem;

constexpr char kLinkDirectory[] = "/dev/nbdraid";
constexpr uint64_t kLeastReadAhead = 128 * io::kKiB;

std::string LinkTarget(const DeviceId& id) { return "../" + id.disk(); }

bool IsLinked(const std::string& name, const DeviceId& id) {
  std::error_code error;
  return fs::read_symlink(LinkPath(name), error) == LinkTarget(id);
}

// The device and its partitions.
std::vector<std::string> NodesOf(const DeviceId& id) {
  std::vector<std::string> nodes = {id.path()};
  std::error_code error;
  for (fs::directory_iterator entry(SysfsDirectory(id), error);
       !error && entry != fs::directory_iterator(); entry.increment(error)) {
    const std::string name = entry->path().filename();
    if (name.starts_with(id.disk())) nodes.push_back("/dev/" + name);
  }
  return nodes;
}

std::optional<std::string> FindUser(const std::string& node) {
  struct stat device{};
  if (stat(node.c_str(), &device) != 0) return std::nullopt;
  if (auto holder = io::FindHolder(device)) return holder;
  if (const auto loop = io::FindLoopDeviceOver(device))
    return absl::StrCat(*loop, " is on it; run losetup -d ", *loop);
  return std::nullopt;
}

absl::Status InUse(const std::string& node, const std::string& user) {
  return absl::FailedPreconditionError(
      absl::StrCat(node, " is in use: ", user));
}

}  // namespace

std::string LinkPath(const std::string& name) {
  return absl::StrCat(kLinkDirectory, "/", name);
}

absl::Status Link(const std::string& name, const DeviceId& id) {
  if (IsLinked(name, id)) return absl::OkStatus();
  mkdir(kLinkDirectory, 0755);
  // No array's name starts with a dot.
  const std::string fresh = LinkPath("." + name);
  unlink(fresh.c_str());
  if (symlink(LinkTarget(id).c_str(), fresh.c_str()) != 0 ||
      std::rename(fresh.c_str(), LinkPath(name).c_str()) != 0) {
    return absl::ErrnoToStatus(errno, "cannot make " + LinkPath(name));
  }
  WriteSysfs(id, "uevent", "change");
  return absl::OkStatus();
}

void Unlink(const std::string& name, const DeviceId& id) {
  if (IsLinked(name, id)) unlink(LinkPath(name).c_str());
}

bool IsOn(const std::string& path, const DeviceId& id) {
  struct stat one{};
  if (stat(path.c_str(), &one) != 0 || !S_ISBLK(one.st_mode)) one.st_rdev = 0;
  return std::ranges::any_of(NodesOf(id), [&](const std::string& node) {
    struct stat ours{};
    return stat(node.c_str(), &ours) == 0 &&
           (ours.st_rdev == one.st_rdev || ours.st_rdev == one.st_dev);
  });
}

void TunePageCache(const DeviceId& id, const DiskTraits& traits) {
  // Writers must leave some of a dead server's memory for the next one.
  WriteSysfs(id, "bdi/max_ratio", 50);
  // As md does, so that a stream keeps every member busy.
  WriteSysfs(id, "queue/read_ahead_kb",
             std::max(2 * traits.stripe_bytes, kLeastReadAhead) / io::kKiB);
}

absl::StatusOr<io::UniqueFd> ClaimUnused(const DeviceId& id) {
  for (const std::string& node : NodesOf(id)) {
    if (const auto user = FindUser(node)) return InUse(node, *user);
  }
  io::UniqueFd claim(open(id.path().c_str(), O_RDONLY | O_EXCL | O_CLOEXEC));
  if (!claim.valid() && errno == EBUSY) {
    return InUse(id.path(),
                 "it is swap, is mounted in another namespace, or has been "
                 "unmounted lazily");
  }
  return claim;
}

void WriteOut(const DeviceId& id) {
  for (const std::string& node : NodesOf(id)) {
    const io::UniqueFd device(open(node.c_str(), O_RDONLY | O_CLOEXEC));
    if (device.valid()) ioctl(device.get(), BLKFLSBUF);
  }
}

}  // namespace nbdraid::attach
