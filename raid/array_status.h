#ifndef NBDRAID_RAID_ARRAY_STATUS_H_
#define NBDRAID_RAID_ARRAY_STATUS_H_

#include <cstdint>
#include <string>
#include <vector>

#include "absl/time/time.h"
#include "raid/format/superblock.h"
#include "raid/state/activity.h"
#include "raid/state/device_status.h"
#include "raid/stripe/byte_range.h"
#include "raid/stripe/geometry.h"
#include "raid/sync/sync_status.h"

namespace nbdraid::raid {

enum class ConsistencyPolicy : uint8_t {
  kNone,
  kResync,
  kBitmap,
  kJournal,
  kPpl
};

struct JournalStatus {
  uint64_t size_bytes = 0;  // 0 with no working journal.
  uint64_t used_bytes = 0;
  uint64_t dirty_bytes = 0;
  uint64_t dirty_limit = 0;  // The one in force.
  uint64_t draining_bytes = 0;
  uint64_t replay_bytes = 0;    // Logged with parity, and still to be written.
  uint64_t writeback_rate = 0;  // Bytes a second.
  bool failed = false;       // The journal died, and none has been added since.
  bool mirror_lost = false;  // And none has been added since.
  // It died with the only copy of some data. Writes fail until it is back, or
  // is removed.
  bool halted = false;
  // What was only in the log when it became unreadable. Reads of it fail.
  std::vector<ByteRange> lost;
};

// A snapshot of an array.
struct ArrayStatus {
  Geometry geometry;
  Metadata metadata = Metadata::k12;
  Uuid uuid{};
  std::string name;  // The one in the superblocks.
  absl::Time created;
  absl::Time updated;
  uint64_t events = 0;
  ConsistencyPolicy policy = ConsistencyPolicy::kResync;
  uint64_t bitmap_chunk_bytes = 0;
  bool read_only = false;
  bool clean = true;    // As the superblocks say.
  int degraded = 0;     // Slots with no member that is wholly in sync.
  bool failed = false;  // More of them than the level allows.
  // Rows that bad blocks have cost some or all of their redundancy, and the
  // data in them that cannot be had.
  uint64_t bad_rows = 0;
  std::vector<ByteRange> unreadable;
  uint64_t stripe_cache_active = 0;
  // What is not free, and the part of it that has less than full redundancy.
  uint64_t used_bytes = 0;
  uint64_t unprotected_bytes = 0;
  uint64_t blank_bytes = 0;  // See SyncMarks::blank.
  bool streaming = false;
  std::vector<DeviceStatus> devices;
  SyncStatus sync;
  JournalStatus journal;
  Counters counters;
};

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_ARRAY_STATUS_H_
