#ifndef NBDRAID_RAID_SYNC_SYNC_JOB_H_
#define NBDRAID_RAID_SYNC_SYNC_JOB_H_

#include <cstdint>
#include <vector>

#include "absl/status/status.h"
#include "raid/state/array_device.h"
#include "raid/stripe/geometry.h"
#include "raid/sync/sync_status.h"

namespace nbdraid::raid {

struct SyncJob {
  bool operator==(const SyncJob&) const = default;

  SyncAction action = SyncAction::kIdle;
  std::vector<ArrayDevicePtr> targets;  // Of a rebuild.
  uint64_t generation = 0;  // Tells this job from the next of its kind.
};

// Whether the user asked for it.
inline bool IsScrub(SyncAction action) {
  return action == SyncAction::kCheck || action == SyncAction::kRepair ||
         action == SyncAction::kMend;
}
// Whether it rewrites a row that does not match.
inline bool Repairs(SyncAction action) {
  return action == SyncAction::kResync || action == SyncAction::kRepair ||
         action == SyncAction::kMend;
}

// The targets that have yet to get some of these rows.
inline std::vector<ArrayDevicePtr> TargetsOf(const SyncJob& job,
                                             RowRange rows) {
  std::vector<ArrayDevicePtr> targets = job.targets;
  std::erase_if(targets, [&](const ArrayDevicePtr& one) {
    return !one->being_rebuilt() || one->state.rebuilt >= rows.end;
  });
  return targets;
}

// The answer for rows that are unreadable now, and worth waiting for.
inline absl::Status TryLater() {
  return absl::AbortedError("some rows are unreadable");
}

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_SYNC_SYNC_JOB_H_
