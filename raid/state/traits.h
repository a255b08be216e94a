#ifndef NBDRAID_RAID_STATE_TRAITS_H_
#define NBDRAID_RAID_STATE_TRAITS_H_

#include "absl/status/status.h"
#include "raid/stripe/geometry.h"

namespace nbdraid::raid {

// What differs between a RAID array and a plain volume, which runs as an array
// of one member. Only TraitsOf looks at which of them it is.
struct Traits {
  // Otherwise only the journals have them, and the owner keeps the list of
  // those. It hears that list at every start.
  bool members_have_superblocks = true;
  // Members can be added, failed, removed and replaced.
  bool members_can_change = true;
  // A write that is cut off can leave a row wrong, so one that is not logged is
  // announced in the superblocks, and is resynced after a crash.
  bool has_write_hole = true;
  // A read error costs redundancy, so its row is tried again in the background.
  bool retries_unreadable_rows = true;
  // Linux may replay the log, which must then keep within its limits.
  bool linux_can_replay = true;
  // There are rows that no client has written, and the members can say which.
  bool knows_free_space = true;
  // There is a second parity, so a scrub can tell which block is wrong.
  bool can_blame = false;
  // The error for every request, once `members_out` are too many.
  absl::Status (*failure)(int members_out, int members) = nullptr;
};

Traits TraitsOf(const Geometry& geometry);

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_STATE_TRAITS_H_
