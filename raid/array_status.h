#ifndef NBDRAID_RAID_ARRAY_STATUS_H_
#define NBDRAID_RAID_ARRAY_STATUS_H_

#include <array>
#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "absl/time/time.h"
#include "raid/geometry.h"
#include "raid/superblock.h"

namespace nbdraid::raid {

enum class DeviceRole : uint8_t {
  kActive,
  kRebuilding,
  kReplacement,  // Being rebuilt beside the slot's active member.
  kSpare,
  kJournal,
  kFaulty,
};

struct LatencyHistogram {
  // Bucket i counts requests of less than 2^i microseconds that are in no
  // earlier bucket. The last has no upper bound.
  std::array<uint64_t, 26> buckets{};
  absl::Duration total;
};

struct DeviceTraffic {
  uint64_t reads = 0;
  uint64_t bytes_read = 0;
  uint64_t writes = 0;
  uint64_t bytes_written = 0;
  uint64_t flushes = 0;  // A durable write counts as one.
  uint64_t failed_requests = 0;
  LatencyHistogram read_latency;
  LatencyHistogram write_latency;
  LatencyHistogram flush_latency;
};

struct ByteRange {
  uint64_t offset = 0;
  uint64_t length = 0;
};

struct DeviceStatus {
  std::string name;
  int number = 0;  // Names it in calls on the array.
  Uuid uuid{};
  DeviceRole role = DeviceRole::kSpare;
  std::optional<int> slot;
  bool wants_replacement = false;
  uint64_t read_errors = 0;
  uint64_t blocks_mended = 0;     // Found wrong by a RAID 6 repair.
  uint64_t blocks_suspected = 0;  // Blamed by a RAID 6 scrub, and left alone.
  std::vector<ByteRange> bad_blocks;  // In the data area.
  std::string failure;                // Why it is faulty.
  DeviceTraffic traffic;
};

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
  std::vector<DeviceStatus> devices;
  SyncStatus sync;
  JournalStatus journal;
  Counters counters;
};

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_ARRAY_STATUS_H_
