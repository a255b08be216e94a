#ifndef NBDRAID_RAID_STATE_ARRAY_LOCKS_H_
#define NBDRAID_RAID_STATE_ARRAY_LOCKS_H_

#include <algorithm>
#include <cstdint>
#include <span>

#include "io/range_lock.h"
#include "io/sync.h"
#include "io/task.h"
#include "raid/state/environment.h"
#include "raid/stripe/address_map.h"
#include "raid/stripe/geometry.h"
#include "raid/stripe/row_batch.h"

namespace nbdraid::raid {

// A request takes what it needs in this order, so none can deadlock: its pages,
// room for dirty data, room in the log, memory, its rows.
class ArrayLocks {
 public:
  using Claim = io::RangeLock::Claim;
  using Mode = io::RangeLock::Mode;

  explicit ArrayLocks(const Environment& env)
      : map_(env.map),
        pages_(env.loop),
        rows_(env.loop),
        memory_(env.loop, 4 * kBatchCells) {}

  // Writers take their pages exclusively, so no two writes to a page are in
  // flight.
  io::Task<Claim> LockPages(ArrayPage first, uint64_t pages, Mode mode) {
    return pages_.Lock(first.value(), first.value() + pages, mode);
  }
  // Waits for the writes in flight, and keeps later ones waiting.
  io::Task<Claim> HoldWriters() {
    return LockPages(ArrayPage(0), map_.array_pages(), Mode::kExclusive);
  }

  // For the pages of a client's batch.
  io::Task<io::Semaphore::Permit> TakeMemory(uint64_t cells) {
    return memory_.Acquire(cells);
  }

  // Changing a row on the members takes it exclusively. Logging data for it, or
  // relying on its parity, shares it.
  io::Task<Claim> LockRows(RowRange rows, Mode mode) {
    return rows_.Lock(rows.begin.value(), rows.end.value(), mode);
  }
  Claim ClaimRows(RowRange rows, Mode mode) {
    return rows_.Enqueue(rows.begin.value(), rows.end.value(), mode);
  }

  // For assertions: whether one claim has all of these exclusively.
  bool PagesAreHeld(ArrayPage first, uint64_t pages) const {
    return pages_.IsHeldExclusively(first.value(), first.value() + pages);
  }
  bool RowsAreHeld(std::span<const RowRange> ranges) const {
    return std::ranges::all_of(ranges, [&](RowRange rows) {
      return rows_.IsHeldExclusively(rows.begin.value(), rows.end.value());
    });
  }

 private:
  const AddressMap& map_;
  io::RangeLock pages_;
  io::RangeLock rows_;
  io::Semaphore memory_;
};

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_STATE_ARRAY_LOCKS_H_
