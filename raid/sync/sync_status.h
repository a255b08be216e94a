#ifndef NBDRAID_RAID_SYNC_SYNC_STATUS_H_
#define NBDRAID_RAID_SYNC_SYNC_STATUS_H_

#include <cstdint>

namespace nbdraid::raid {

enum class SyncAction : uint8_t {
  kIdle,
  kFrozen,
  kResync,
  kRecover,
  kCheck,
  kRepair,
  kMend,  // A repair that believes RAID 6 parity over data in every row.
};

struct SyncStatus {
  SyncAction action = SyncAction::kIdle;
  SyncAction last_action = SyncAction::kIdle;  // The latest to have started.
  uint64_t runs = 0;                           // How many have started.
  uint64_t done_sectors = 0;                   // Of each member.
  uint64_t total_sectors = 0;
  uint64_t speed = 0;  // KiB a second, lately.
  uint64_t mismatch_sectors = 0;
  bool resync_pending = false;  // Parity is not yet known to be right.
};

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_SYNC_SYNC_STATUS_H_
