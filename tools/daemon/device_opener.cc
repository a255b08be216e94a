#include "tools/daemon/device_opener.h"

#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <unistd.h>

#include <algorithm>
#include <fstream>
#include <utility>

#include "absl/strings/str_cat.h"
#include "io/status_macros.h"

namespace nbdraid::tools {
namespace {

// Linux gives a disk that is gone, but still open, no size or no entry.
bool DiskIsGone(dev_t number) {
  if (access("/sys/dev/block", F_OK) != 0) return false;
  uint64_t sectors = 0;
  std::ifstream(absl::StrCat("/sys/dev/block/", major(number), ":",
                             minor(number), "/size")) >>
      sectors;
  return sectors == 0;
}

}  // namespace

DeviceOpener::DeviceOpener(io::SystemLoop& loop, io::OpenOptions options)
    : loop_(loop), options_(std::move(options)) {
  if (options_.timeout != absl::InfiniteDuration()) return;
  options_.timeout = io::OpenOptions().timeout;
  options_.keep_waiting = [for_ever = waits_for_ever_] { return *for_ever; };
}

io::Task<DeviceOpener::Facts> DeviceOpener::Inspect(std::string name) {
  Facts facts;
  co_await loop_.Offload([&] {
    facts.identity = io::DeviceIdentity(name).value_or(name);
    struct stat status{};
    if (stat(name.c_str(), &status) == 0) facts.number = status.st_rdev;
  });
  co_return facts;
}

io::Task<absl::StatusOr<std::vector<raid::DevicePtr>>> DeviceOpener::OpenAll(
    std::vector<std::string> names, bool may_be_read_only) {
  std::map<std::string, std::string> names_by_identity;
  for (const std::string& name : names) {
    const Facts facts = co_await Inspect(name);
    const auto [first, added] = names_by_identity.emplace(facts.identity, name);
    if (!added) {
      co_return absl::InvalidArgumentError(absl::StrCat(
          name, " is given twice",
          first->second == name ? ""
                                : absl::StrCat(", also as ", first->second),
          "; name each device once"));
    }
    opened_[name] = facts;
  }
  io::OpenOptions read_only = options_;
  read_only.access = io::Access::kReadOnly;
  std::vector<raid::DevicePtr> devices;
  for (const std::string& name : names) {
    auto device = co_await io::OpenDevice(loop_, name, options_);
    const bool in_use = absl::IsFailedPrecondition(device.status());
    if (!device.ok() && !in_use && may_be_read_only) {
      device = co_await io::OpenDevice(loop_, name, read_only);
    }
    CO_ASSIGN_OR_RETURN(devices.emplace_back(), std::move(device));
    Facts& facts = opened_[name];
    facts.device = devices.back();
    if (facts.number != 0)
      facts.sector_bytes =
          std::max(facts.sector_bytes, devices.back()->info().block_size);
  }
  co_return devices;
}

io::Task<std::optional<std::string>> DeviceOpener::Find(
    std::string name, std::vector<std::string> held) {
  // The name alone must do for a device that has vanished.
  if (std::ranges::find(held, name) != held.end()) co_return name;
  const Facts facts = co_await Inspect(name);
  for (const std::string& candidate : held) {
    if (opened_[candidate].identity == facts.identity) co_return candidate;
  }
  co_return std::nullopt;
}

uint32_t DeviceOpener::SectorBytes(const std::string& name) const {
  const auto found = opened_.find(name);
  return found == opened_.end() ? io::kSectorSize : found->second.sector_bytes;
}

io::Task<bool> DeviceOpener::IsDetached(std::string name) {
  const Facts facts = opened_[name];
  if (facts.number != 0) {
    bool gone = false;
    co_await loop_.Offload([&] { gone = DiskIsGone(facts.number); });
    co_return gone;
  }
  if (!io::IsNbdUri(name))
    co_return (co_await Inspect(name)).identity != facts.identity;
  const raid::DevicePtr device = facts.device.lock();
  if (device == nullptr) co_return true;
  const io::Buffer sector(
      std::max<uint64_t>(device->info().block_size, io::kSectorSize));
  co_return absl::IsUnavailable(co_await device->Read(0, sector.bytes()));
}

std::vector<std::string> DeviceOpener::Names() const {
  std::vector<std::string> names;
  names.reserve(opened_.size());
  for (const auto& [name, facts] : opened_) names.push_back(name);
  return names;
}

dev_t DeviceOpener::DeviceNumber(const std::string& name) const {
  const auto found = opened_.find(name);
  return found == opened_.end() ? 0 : found->second.number;
}

}  // namespace nbdraid::tools
