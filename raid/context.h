#ifndef NBDRAID_RAID_CONTEXT_H_
#define NBDRAID_RAID_CONTEXT_H_

#include <algorithm>
#include <cstdint>
#include <functional>
#include <string>
#include <utility>

#include "absl/status/status.h"
#include "absl/time/time.h"
#include "io/loop.h"
#include "io/range_lock.h"
#include "io/sync.h"
#include "raid/array_status.h"
#include "raid/geometry.h"
#include "raid/row_superset.h"
#include "raid/settings.h"
#include "raid/unreadable_rows.h"
#include "raid/unsynced_rows.h"

namespace nbdraid::raid {

// What every part of a running array shares.
//
// A request takes what it needs in this order, so none can deadlock: its pages,
// room for dirty data, room in the log, memory, its rows.
struct Context {
  // A batch holds at most this many pages of the members.
  static constexpr uint64_t kBatchCells = 1024;

  Context(io::Loop& array_loop, const Geometry& shape,
          std::function<void(const std::string&)> listener)
      : loop(array_loop), geometry(shape), notice(std::move(listener)) {}

  uint64_t batch_rows() const { return kBatchCells / geometry.members; }
  // The dirty pages that the stripe cache holds.
  uint64_t cached_dirty_limit() const {
    return settings.stripe_cache_rows * geometry.data_members();
  }
  uint64_t dirty_limit() const {
    return settings.dirty_limit ? *settings.dirty_limit / io::kPageSize
                                : cached_dirty_limit();
  }
  bool dirty_limit_raised() const {
    return dirty_limit() > cached_dirty_limit();
  }

  io::RangeLock::Claim ClaimRows(RowRange rows, io::RangeLock::Mode mode) {
    return row_lock.Enqueue(rows.begin.value(), rows.end.value(), mode);
  }
  io::Task<io::RangeLock::Claim> LockRows(RowRange rows,
                                          io::RangeLock::Mode mode) {
    return row_lock.Lock(rows.begin.value(), rows.end.value(), mode);
  }
  // Waits for the writes in flight, and keeps later ones waiting.
  io::Task<io::RangeLock::Claim> HoldWriters() {
    return page_lock.Lock(0, geometry.array_pages(),
                          io::RangeLock::Mode::kExclusive);
  }

  // Background work cannot go on. Those who now wait for it give up with `why`.
  void Stall(absl::Status why) {
    stall = std::move(why);
    ++stalls;
    changed.NotifyAll();
  }

  io::Loop& loop;
  const Geometry geometry;
  const std::function<void(const std::string&)> notice;
  std::function<void(uint64_t, uint64_t)> data_mended;
  Settings settings;
  Counters counters;
  UnsyncedRows unsynced;
  UnreadableRows unreadable;
  // Rows of a RAID 6 whose parity has been neither computed from all of their
  // data nor checked since it was last updated. An update carries an old
  // mismatch forward, which then looks like an error in the new data.
  RowSuperset unverified;

  bool read_only = true;
  bool closing = false;  // Background loops end.
  absl::Status stall;
  uint64_t stalls = 0;
  absl::Time last_request = absl::InfinitePast();
  absl::Time last_request_on_members = absl::InfinitePast();

  // Notified at every change that a background loop or a writer may wait for.
  io::Condition changed{loop};
  // By array page. No two writes to a page are in flight.
  io::RangeLock page_lock{loop};
  // Changing a row on the members takes it exclusively. Logging data for it, or
  // relying on its parity, shares it.
  io::RangeLock row_lock{loop};
  // The pages that clients' batches may hold.
  io::Semaphore memory{loop, 4 * kBatchCells};
};

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_CONTEXT_H_
