#ifndef NBDRAID_TOOLS_CRASHTEST_ARRAY_DRIVE_TABLE_H_
#define NBDRAID_TOOLS_CRASHTEST_ARRAY_DRIVE_TABLE_H_

#include <cstdint>
#include <deque>
#include <optional>
#include <vector>

#include "absl/status/status.h"
#include "io/random_source.h"
#include "io/simulated_disk.h"
#include "raid/array_status.h"
#include "tools/crashtest/array/array_configuration.h"

namespace nbdraid::crashtest {

enum class DriveRole : uint8_t { kMember, kJournal, kCache };

// How far an array's owner may count on a disk.
enum class DriveState : uint8_t {
  kTrusted,  // It is in the array, whole, and the array may not drop it.
  kJoining,  // A spare, or on its way in.
  kLeaving,  // Told to go, and still needed until it has.
  kDoubted,  // Failed, lost or removed. It may come back with old content.
};

struct Drive {
  bool trusted() const {
    return state == DriveState::kTrusted && !disk.faults().fired;
  }

  io::SimulatedDisk disk;
  DriveRole role = DriveRole::kMember;
  DriveState state = DriveState::kJoining;
  std::optional<int> slot;
  bool away = false;     // Not among the devices of the next assembly.
  bool aliased = false;  // It is among them twice.
};

// What the next assembly owes, as docs/crash-safety.md has it. One that starts
// unforced always owes the right data.
struct Promise {
  bool may_refuse = false;
  // What a forced one may get wrong.
  bool stale_data = false;
  std::vector<int> write_hole_slots;
  // An earlier forced one has left the write hole open.
  bool forced_already = false;
};

struct Defects {
  io::DiskDefect members = io::DiskDefect::kNone;
  io::DiskDefect journals = io::DiskDefect::kNone;
};

// An array's disks and what has befallen them. It can be copied.
class DriveTable {
 public:
  DriveTable(const ArrayConfiguration& config, Defects defects)
      : config_(config), defects_(defects) {}

  Drive& NewDrive(DriveRole role, io::RandomSource& random);
  // A copy of a disk, which may be another array's. It is doubted and away.
  Drive& NewCopy(const Drive& original);
  std::deque<Drive>& drives() { return drives_; }
  std::vector<Drive*> Select(DriveRole role, DriveState state);

  // Slots with no trusted member.
  int missing() const;
  // How many more members can be lost. It may be negative.
  int redundancy() const {
    return config_.geometry.parity_members() - missing();
  }
  int trusted_journals() const;
  // Whether any disk has failed a request in this run.
  bool had_faults() const;
  // Whether parity is right wherever no write is under way.
  bool in_sync() const { return in_sync_; }

  // Takes in the array's view of its devices. Fails if a trusted one is out.
  absl::Status Observe(const raid::ArrayStatus& status);
  absl::Status Started(const raid::ArrayStatus& status);
  void Stopped() { stopped_ = members_current_ = true; }
  // Ends all faults but bad sectors. Disks that had any are doubted from now
  // on.
  void Crashed();
  // Takes a disk away for the next assembly.
  void Lose(Drive& drive);
  // Decides which doubted disks come back, and throws some away for good.
  void ShuffleDoubted(io::RandomSource& random);

  // Whether all flushed data is on the members, and stays so.
  void set_members_current(bool current) { members_current_ = current; }

  // The owner has forced an assembly, and so taken on its risks.
  void Forced() { hole_accepted_ |= missing() > 0 && !in_sync_; }

  Promise promise() const;

 private:
  void Doubt(Drive& drive);
  absl::Status Update(const raid::ArrayStatus& status, bool just_started);

  ArrayConfiguration config_;
  Defects defects_;
  std::deque<Drive> drives_;
  int drives_made_ = 0;
  bool in_sync_ = false;
  bool stopped_ = false;
  bool hole_accepted_ = false;  // Until the resync has ended.
  bool members_current_ = true;
  bool journal_casualty_ = false;  // Since the last assembly that ended.
};

const raid::DeviceStatus* FindDevice(const raid::ArrayStatus& status,
                                     const Drive& drive);

}  // namespace nbdraid::crashtest

#endif  // NBDRAID_TOOLS_CRASHTEST_ARRAY_DRIVE_TABLE_H_
