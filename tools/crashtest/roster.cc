#include "tools/crashtest/roster.h"

#include <algorithm>
#include <memory>

#include "absl/strings/str_cat.h"
#include "io/little_endian.h"

namespace nbdraid::crashtest {
namespace {

using raid::DeviceRole;

constexpr uint64_t kCacheBytes = 2 * io::kMiB;

PageRef Junk(Dice& dice) {
  auto page = std::make_shared<Page>();
  for (size_t at = 0; at < page->size(); at += sizeof(uint64_t)) {
    io::Store<uint64_t>(*page, at, dice.Next());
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
  return drive.use == Use::kJournal ||
         (device != nullptr && device->failure.starts_with("replaced by"));
}

// For a disk that had no faults, and that the array is using in full.
Standing StandingInUse(const Drive& drive, const raid::ArrayStatus& status,
                       const raid::DeviceStatus& device, bool just_started) {
  if (IsBeingReplaced(status, device)) return Standing::kLeaving;
  if (drive.standing == Standing::kTrusted) return drive.standing;
  if (drive.use == Use::kJournal)
    return just_started ? Standing::kTrusted : drive.standing;
  // The end of a rebuild shows here before it is in the superblocks.
  const Standing standing = just_started ? Standing::kJoining : drive.standing;
  const bool rebuilding = status.sync.action == raid::SyncAction::kRecover;
  return standing == Standing::kJoining && !rebuilding ? Standing::kTrusted
                                                       : standing;
}

}  // namespace

const raid::DeviceStatus* FindDevice(const raid::ArrayStatus& status,
                                     const Drive& drive) {
  const auto found = std::ranges::find(status.devices, drive.disk.info().name,
                                       &raid::DeviceStatus::name);
  return found == status.devices.end() ? nullptr : &*found;
}

Drive& Roster::NewDrive(Use use, Dice& dice) {
  io::DeviceInfo info{.name = "disk",
                      .size = shape_.member_device_bytes(),
                      .block_size = shape_.block_size};
  Defect defect = defects_.members;
  if (use != Use::kMember) {
    const bool journal = use == Use::kJournal;
    info.name = journal ? "journal" : "cache";
    info.size = journal ? shape_.journal_bytes : kCacheBytes;
    defect = journal ? defects_.journals : Defect::kNone;
  }
  const bool original = drives_made_ < shape_.geometry.members;
  const bool junk = original ? shape_.used_disks : dice.OneIn(2);
  absl::StrAppend(&info.name, drives_made_++);
  return drives_.emplace_back(Drive{
      .disk = Disk(info, junk ? Junk(dice) : nullptr, defect), .use = use});
}

Drive& Roster::NewCopy(const Drive& original) {
  return drives_.emplace_back(
      Drive{.disk = original.disk.CopyAs(absl::StrCat(
                "copy", drives_made_++, "-of-", original.disk.info().name)),
            .use = original.use,
            .standing = Standing::kDoubted,
            .away = true});
}

std::vector<Drive*> Roster::Select(Use use, Standing standing) {
  std::vector<Drive*> found;
  for (Drive& drive : drives_) {
    if (drive.use == use && drive.standing == standing) found.push_back(&drive);
  }
  return found;
}

int Roster::missing() const {
  const auto members = std::ranges::count_if(drives_, [](const Drive& drive) {
    return drive.use == Use::kMember && drive.trusted();
  });
  return shape_.geometry.members - static_cast<int>(members);
}

int Roster::trusted_journals() const {
  return static_cast<int>(
      std::ranges::count_if(drives_, [](const Drive& drive) {
        return drive.use == Use::kJournal && drive.trusted();
      }));
}

bool Roster::had_faults() const {
  return std::ranges::any_of(
      drives_, [](const Drive& drive) { return drive.disk.faults().fired; });
}

absl::Status Roster::Observe(const raid::ArrayStatus& status) {
  if (status.sync.resync_pending) {
    // With its journal at work, an array never has cause to fall out of sync.
    if (trusted_journals() == 0) in_sync_ = false;
  } else if (status.sync.action != raid::SyncAction::kResync) {
    in_sync_ = true;
    hole_accepted_ = false;
  }
  return Update(status, /*just_started=*/false);
}

absl::Status Roster::Started(const raid::ArrayStatus& status) {
  members_current_ = stopped_;
  stopped_ = journal_casualty_ = false;
  in_sync_ |= !status.sync.resync_pending;
  return Update(status, /*just_started=*/true);
}

absl::Status Roster::Update(const raid::ArrayStatus& status,
                            bool just_started) {
  for (Drive& drive : drives_) {
    if (drive.use == Use::kCache) continue;
    const raid::DeviceStatus* device = FindDevice(status, drive);
    const DeviceRole role =
        device != nullptr ? device->role : DeviceRole::kFaulty;
    if (drive.disk.faults().fired || IsFairlyDropped(drive, device)) {
      Doubt(drive);
    } else if (role == DeviceRole::kActive || role == DeviceRole::kJournal) {
      drive.standing = StandingInUse(drive, status, *device, just_started);
      drive.slot = device->slot;
    } else if (drive.standing == Standing::kTrusted) {
      return absl::InternalError(absl::StrCat(
          drive.disk.info().name, " is sound, but the array has dropped it",
          device != nullptr ? ": " + device->failure : ""));
    } else if (role != DeviceRole::kFaulty) {
      if (just_started) drive.standing = Standing::kJoining;
    } else if (just_started) {
      drive.standing = Standing::kDoubted;
    }
  }
  return absl::OkStatus();
}

void Roster::Crashed() {
  for (Drive& drive : drives_) {
    Faults& faults = drive.disk.faults();
    if (faults.fired) Doubt(drive);
    faults = {.bad_sectors = std::move(faults.bad_sectors)};
  }
  if (trusted_journals() == 0 && !stopped_) in_sync_ = false;
}

void Roster::Lose(Drive& drive) {
  Doubt(drive);
  drive.away = true;
  if (drive.use == Use::kJournal && trusted_journals() == 0 && !stopped_)
    in_sync_ = false;
}

void Roster::ShuffleDoubted(Dice& dice) {
  for (Drive& drive : drives_) {
    // Past the level's limit, the owner brings back every disk there is.
    const bool wanted = drive.use == Use::kMember && redundancy() < 0;
    drive.away =
        drive.standing == Standing::kDoubted && !wanted && dice.OneIn(2);
  }
  const auto lost = std::ranges::find(drives_, true, &Drive::away);
  if (lost != drives_.end() && dice.OneIn(3)) drives_.erase(lost);
}

Promise Roster::promise() const {
  const bool journal_lost = journal_casualty_ && trusted_journals() == 0;
  const bool write_hole = missing() > 0 && !in_sync_;
  Promise promise{.may_refuse = journal_lost || write_hole || redundancy() < 0,
                  .stale_data = journal_lost && !members_current_,
                  .forced_already = hole_accepted_};
  for (int slot = 0; write_hole && slot < shape_.geometry.members; ++slot) {
    if (std::ranges::none_of(drives_, [&](const Drive& drive) {
          return drive.use == Use::kMember && drive.trusted() &&
                 drive.slot == slot;
        })) {
      promise.write_hole_slots.push_back(slot);
    }
  }
  return promise;
}

void Roster::Doubt(Drive& drive) {
  drive.standing = Standing::kDoubted;
  journal_casualty_ |= drive.use == Use::kJournal;
}

}  // namespace nbdraid::crashtest
