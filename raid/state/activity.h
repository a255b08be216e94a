#ifndef NBDRAID_RAID_STATE_ACTIVITY_H_
#define NBDRAID_RAID_STATE_ACTIVITY_H_

#include <cstdint>

#include "absl/time/time.h"

namespace nbdraid::raid {

// Counts are of pages, unless their names say otherwise.
struct Counters {
  uint64_t reads = 0;
  uint64_t read_hits = 0;  // Served from the stripe cache or the log.
  uint64_t writes = 0;
  uint64_t write_hits_uncommitted = 0;  // Replaced dirty data not yet flushed.
  uint64_t write_hits_committed = 0;
  uint64_t writes_bypassed = 0;  // Written through.
  uint64_t writes_allocated = 0;
  uint64_t writes_blocked = 0;  // Waited for room.
  uint64_t flush_requests = 0;
  uint64_t discards = 0;
  uint64_t full_stripe_rows = 0;
  uint64_t read_modify_write_rows = 0;
  uint64_t reconstruct_write_rows = 0;
  uint64_t streamed_rows = 0;  // Passed the log by.
};

// What clients have been doing. Background work gives way to them.
struct Activity {
  Counters counters;
  absl::Time last_request = absl::InfinitePast();
  absl::Time last_request_on_members = absl::InfinitePast();
};

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_STATE_ACTIVITY_H_
