#include "tools/cli/start/arrival.h"

#include <algorithm>
#include <chrono>
#include <filesystem>
#include <system_error>
#include <variant>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_join.h"
#include "absl/time/clock.h"
#include "io/status_macros.h"
#include "io/system/open_device.h"
#include "tools/cli/client/client.h"
#include "tools/cli/devices/device_header.h"
#include "tools/config/devices.h"
#include "tools/output/terminal.h"

namespace nbdraid::tools {
namespace {

constexpr absl::Duration kPause = absl::Milliseconds(500);

bool CanOpen(io::SystemLoop& loop, const std::string& device) {
  return loop
      .Run(io::OpenDevice(loop, device, {.access = io::Access::kInspect}))
      .ok();
}

// A volume has no superblock, so its line is all that lists its devices.
std::vector<std::string> AbsenteesOfVolume(io::SystemLoop& loop,
                                           const ArrayConfig& volume) {
  std::vector<std::string> absent;
  if (!CanOpen(loop, volume.volume)) absent.push_back(volume.volume);
  for (const std::string& pattern : volume.devices) {
    if (std::ranges::none_of(
            ExpandPatterns({pattern}),
            [&](const std::string& device) { return CanOpen(loop, device); })) {
      absent.push_back(pattern);
    }
  }
  return absent;
}

}  // namespace

std::vector<std::string> AnsweringCandidates(const Config& config,
                                             const ArrayConfig& array) {
  namespace fs = std::filesystem;
  std::vector<std::string> candidates = config.Candidates(array);
  std::error_code error;
  for (const fs::path& link : fs::directory_iterator("/dev/nbdraid", error)) {
    if (Call::Connect(link.filename()).ok()) continue;
    // In sysfs, a partition lies in the folder of its disk.
    const fs::path disk =
        "/sys/block" / fs::read_symlink(link, error).filename();
    std::erase_if(candidates, [&](const std::string& device) {
      const fs::path node = fs::canonical(device, error);
      return node.parent_path() == "/dev" &&
             (node.filename() == disk.filename() ||
              fs::exists(disk / node.filename() / "partition", error));
    });
  }
  return candidates;
}

std::optional<raid::Superblock> SuperblockFor(io::SystemLoop& loop,
                                              const ArrayConfig& array,
                                              const std::string& device) {
  const absl::StatusOr<DeviceHeader> header =
      loop.Run(ReadDeviceHeader(loop, device, {}));
  if (!header.ok()) return std::nullopt;
  const auto* own = std::get_if<raid::Superblock>(&header->superblock);
  if (own == nullptr) return std::nullopt;
  if (array.Matches(own->array_uuid, own->name)) return *own;
  // A 1.0 member's data, which comes first, may start with a client's.
  for (const raid::Superblock& other : header->others) {
    if (other.metadata() == raid::Metadata::k10 &&
        array.Matches(other.array_uuid, other.name)) {
      return other;
    }
  }
  return std::nullopt;
}

std::vector<std::string> Absentees(std::span<const raid::Superblock> present) {
  if (present.empty()) return {"all its devices"};
  const raid::Superblock& newest =
      *std::ranges::max_element(present, {}, &raid::Superblock::events);
  std::vector<std::string> absent;
  for (uint32_t number = 0; number < newest.roles.size(); ++number) {
    if (std::ranges::count(present, number, &raid::Superblock::device_number))
      continue;
    if (const uint16_t role = newest.roles[number]; role < newest.raid_disks) {
      absent.push_back(absl::StrCat("the member of slot ", role));
    } else if (role == raid::kRoleJournal) {
      absent.emplace_back("a journal");
    }
  }
  return absent;
}

std::vector<std::string> AbsenteesAmong(io::SystemLoop& loop,
                                        const ArrayConfig& array,
                                        std::span<const std::string> devices) {
  std::vector<raid::Superblock> present;
  for (const std::string& device : devices) {
    if (const auto superblock = SuperblockFor(loop, array, device))
      present.push_back(*superblock);
  }
  return Absentees(present);
}

absl::Status WaitForDevices(const Config& config, const ArrayConfig& array,
                            absl::Duration patience) {
  if (patience == absl::ZeroDuration()) return absl::OkStatus();
  ASSIGN_OR_RETURN(const auto loop, io::SystemLoop::Create());
  // The time of day may be set while the machine boots.
  using Clock = std::chrono::steady_clock;
  const auto deadline = Clock::now() + absl::ToChronoSeconds(patience);
  for (bool first = true;; first = false) {
    const std::string absent = absl::StrJoin(
        array.volume.empty()
            ? AbsenteesAmong(*loop, array, AnsweringCandidates(config, array))
            : AbsenteesOfVolume(*loop, array),
        ", ");
    if (absent.empty()) return absl::OkStatus();
    if (first) {
      Say(absl::StrCat(array.name, ": waiting up to ",
                       absl::ToInt64Seconds(patience), " s for ", absent));
    } else if (Clock::now() >= deadline) {
      Say(absl::StrCat(array.name, ": gave up waiting for ", absent));
      return absl::OkStatus();
    }
    absl::SleepFor(kPause);
  }
}

}  // namespace nbdraid::tools
