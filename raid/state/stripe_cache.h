#ifndef NBDRAID_RAID_STATE_STRIPE_CACHE_H_
#define NBDRAID_RAID_STATE_STRIPE_CACHE_H_

#include <cstdint>
#include <list>

#include "absl/container/flat_hash_map.h"
#include "raid/stripe/cell_key.h"
#include "raid/stripe/geometry.h"
#include "raid/stripe/page.h"

namespace nbdraid::raid {

// Recently written pages. A clean one is what the member holds, and saves a
// read at the row's next write. A dirty one is a copy of write-back data in the
// log.
class StripeCache {
 public:
  enum class State : uint8_t { kClean, kDirty };

  // Clean pages go first. Dirty ones go only if `may_drop_dirty`; otherwise
  // their number is the caller's to bound.
  void Resize(uint64_t pages, bool may_drop_dirty);

  // Empty if the cell is not cached in that state.
  Page Find(Cell cell, State state) const;
  void Put(Cell cell, const Page& page, State state);
  void Erase(Cell cell);
  void EraseIfClean(Cell cell);
  void EraseClean(RowRange rows);

  uint64_t dirty_pages() const { return dirty_.size(); }

 private:
  struct Entry {
    CellKey key;
    Page page;
    State state;
  };
  using Queue = std::list<Entry>;  // The least recently put comes first.

  Queue& QueueOf(State state) {
    return state == State::kClean ? clean_ : dirty_;
  }
  void Evict();

  uint64_t capacity_ = 0;
  bool may_drop_dirty_ = false;
  Queue clean_;
  Queue dirty_;
  absl::flat_hash_map<CellKey, Queue::iterator> entries_;
};

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_STATE_STRIPE_CACHE_H_
