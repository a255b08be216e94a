#include "tools/crashtest/array/drive_table.h"

#include <algorithm>
#include <memory>

#include "absl/strings/str_cat.h"
#include "io/little_endian.h"

namespace nbdraid::crashtest {
namespace {

using raid::DeviceRole;

constexpr uint64_t kCacheBytes = 2 * io::kMiB;

io::DiskPageRef Junk(io::RandomSource& random) {
  auto page = std::make_shared<io::DiskPage>();
  for (size_t at = 0; at < page->size(); at += sizeof(uint64_t)) {
    io::Store<uint64_t>(*page, at, random.Next());
  }
  return page;
}

bool IsBeingReplaced(const raid::ArrayStatus& status,
                     const raid::DeviceStatus& device) {
  return device.wants_replacement ||
         std::ranges::any_of(status.devices,
                             [&](const raid::DeviceStatus& other) {
                               return other.role == DeviceRole::kReplacement &&
                                      other.slot == device.slot;
                             });
}

// Read errors may cost a journal, but a member only once it is replaced.
bool IsFairlyDropped(const Drive& drive, const raid::DeviceStatus* device) {
  if (drive.disk.faults().read_errors == 0) return false;
  if (device != nullptr && device->failure.empty()) return false;
  return drive.role == DriveRole::kJournal ||
         (device != nullptr && device->failure.starts_with("replaced by"));
}

// For a disk that had no faults, and that the array is using in full.
DriveState StandingInUse(const Drive& drive, const raid::ArrayStatus& status,
                         const raid::DeviceStatus& device, bool just_started) {
  if (IsBeingReplaced(status, device)) return DriveState::kLeaving;
  if (drive.state == DriveState::kTrusted) return drive.state;
  if (drive.role == DriveRole::kJournal)
    return just_started ? DriveState::kTrusted : drive.state;
  // The end of a rebuild shows here before it is in the superblocks.
  const DriveState state = just_started ? DriveState::kJoining : drive.state;
  const bool rebuilding = status.sync.action == raid::SyncAction::kRecover;
  return state == DriveState::kJoining && !rebuilding ? DriveState::kTrusted
                                                      : state;
}

}  // namespace

const raid::DeviceStatus* FindDevice(const raid::ArrayStatus& status,
                                     const Drive& drive) {
  const auto found = std::ranges::find(status.devices, drive.disk.info().name,
                                       &raid::DeviceStatus::name);
  return found == status.devices.end() ? nullptr : &*found;
}

Drive& DriveTable::NewDrive(DriveRole role, io::RandomSource& random) {
  io::DeviceInfo info{.name = "disk",
                      .size = config_.member_device_bytes(),
                      .block_size = config_.block_size};
  io::DiskDefect defect = defects_.members;
  if (role != DriveRole::kMember) {
    const bool journal = role == DriveRole::kJournal;
    info.name = journal ? "journal" : "cache";
    info.size = journal ? config_.journal_bytes : kCacheBytes;
    defect = journal ? defects_.journals : io::DiskDefect::kNone;
  }
  const bool original = drives_made_ < config_.geometry.members;
  const bool junk = original ? config_.used_disks : random.OneIn(2);
  absl::StrAppend(&info.name, drives_made_++);
  return drives_.emplace_back(Drive{
      .disk = io::SimulatedDisk(info, junk ? Junk(random) : nullptr, defect),
      .role = role});
}

Drive& DriveTable::NewCopy(const Drive& original) {
  return drives_.emplace_back(
      Drive{.disk = original.disk.CopyAs(absl::StrCat(
                "copy", drives_made_++, "-of-", original.disk.info().name)),
            .role = original.role,
            .state = DriveState::kDoubted,
            .away = true});
}

std::vector<Drive*> DriveTable::Select(DriveRole role, DriveState state) {
  std::vector<Drive*> found;
  for (Drive& drive : drives_) {
    if (drive.role == role && drive.state == state) found.push_back(&drive);
  }
  return found;
}

int DriveTable::missing() const {
  const auto members = std::ranges::count_if(drives_, [](const Drive& drive) {
    return drive.role == DriveRole::kMember && drive.trusted();
  });
  return config_.geometry.members - static_cast<int>(members);
}

int DriveTable::trusted_journals() const {
  return static_cast<int>(
      std::ranges::count_if(drives_, [](const Drive& drive) {
        return drive.role == DriveRole::kJournal && drive.trusted();
      }));
}

bool DriveTable::had_faults() const {
  return std::ranges::any_of(
      drives_, [](const Drive& drive) { return drive.disk.faults().fired; });
}

absl::Status DriveTable::Observe(const raid::ArrayStatus& status) {
  if (status.sync.resync_pending) {
    // With its journal at work, an array never has cause to fall out of sync.
    if (trusted_journals() == 0) in_sync_ = false;
  } else if (status.sync.action != raid::SyncAction::kResync) {
    in_sync_ = true;
    hole_accepted_ = false;
  }
  return Update(status, /*just_started=*/false);
}

absl::Status DriveTable::Started(const raid::ArrayStatus& status) {
  members_current_ = stopped_;
  stopped_ = journal_casualty_ = false;
  in_sync_ |= !status.sync.resync_pending;
  return Update(status, /*just_started=*/true);
}

absl::Status DriveTable::Update(const raid::ArrayStatus& status,
                                bool just_started) {
  for (Drive& drive : drives_) {
    if (drive.role == DriveRole::kCache) continue;
    const raid::DeviceStatus* device = FindDevice(status, drive);
    const DeviceRole role =
        device != nullptr ? device->role : DeviceRole::kFaulty;
    if (drive.disk.faults().fired || IsFairlyDropped(drive, device)) {
      Doubt(drive);
    } else if (role == DeviceRole::kActive || role == DeviceRole::kJournal) {
      drive.state = StandingInUse(drive, status, *device, just_started);
      drive.slot = device->slot;
    } else if (drive.state == DriveState::kTrusted) {
      return absl::InternalError(absl::StrCat(
          drive.disk.info().name, " is sound, but the array has dropped it",
          device != nullptr ? ": " + device->failure : ""));
    } else if (role != DeviceRole::kFaulty) {
      if (just_started) drive.state = DriveState::kJoining;
    } else if (just_started) {
      drive.state = DriveState::kDoubted;
    }
  }
  return absl::OkStatus();
}

void DriveTable::Crashed() {
  for (Drive& drive : drives_) {
    io::DiskFaults& faults = drive.disk.faults();
    if (faults.fired) Doubt(drive);
    faults = {.bad_sectors = std::move(faults.bad_sectors)};
  }
  if (trusted_journals() == 0 && !stopped_) in_sync_ = false;
}

void DriveTable::Lose(Drive& drive) {
  Doubt(drive);
  drive.away = true;
  if (drive.role == DriveRole::kJournal && trusted_journals() == 0 && !stopped_)
    in_sync_ = false;
}

void DriveTable::ShuffleDoubted(io::RandomSource& random) {
  for (Drive& drive : drives_) {
    // Past the level's limit, the owner brings back every disk there is.
    const bool wanted = drive.role == DriveRole::kMember && redundancy() < 0;
    drive.away =
        drive.state == DriveState::kDoubted && !wanted && random.OneIn(2);
  }
  const auto lost = std::ranges::find(drives_, true, &Drive::away);
  if (lost != drives_.end() && random.OneIn(3)) drives_.erase(lost);
}

Promise DriveTable::promise() const {
  const bool journal_lost = journal_casualty_ && trusted_journals() == 0;
  const bool write_hole = missing() > 0 && !in_sync_;
  Promise promise{.may_refuse = journal_lost || write_hole || redundancy() < 0,
                  .stale_data = journal_lost && !members_current_,
                  .forced_already = hole_accepted_};
  for (int slot = 0; write_hole && slot < config_.geometry.members; ++slot) {
    if (std::ranges::none_of(drives_, [&](const Drive& drive) {
          return drive.role == DriveRole::kMember && drive.trusted() &&
                 drive.slot == slot;
        })) {
      promise.write_hole_slots.push_back(slot);
    }
  }
  return promise;
}

void DriveTable::Doubt(Drive& drive) {
  drive.state = DriveState::kDoubted;
  journal_casualty_ |= drive.role == DriveRole::kJournal;
}

}  // namespace nbdraid::crashtest
