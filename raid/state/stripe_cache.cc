#include "raid/state/stripe_cache.h"

namespace nbdraid::raid {

void StripeCache::Resize(uint64_t pages, bool may_drop_dirty) {
  capacity_ = pages;
  may_drop_dirty_ = may_drop_dirty;
  Evict();
}

Page StripeCache::Find(Cell cell, State state) const {
  const auto found = entries_.find(cell);
  if (found == entries_.end() || found->second->state != state) return {};
  return found->second->page;
}

void StripeCache::Put(Cell cell, const Page& page, State state) {
  Queue& queue = QueueOf(state);
  const auto [found, added] = entries_.try_emplace(CellKey(cell));
  if (added) {
    found->second = queue.emplace(queue.end());
  } else {
    queue.splice(queue.end(), QueueOf(found->second->state), found->second);
  }
  *found->second = {.key = cell, .page = page.Owned(), .state = state};
  Evict();
}

void StripeCache::Erase(Cell cell) {
  const auto found = entries_.find(cell);
  if (found == entries_.end()) return;
  QueueOf(found->second->state).erase(found->second);
  entries_.erase(found);
}

void StripeCache::EraseIfClean(Cell cell) {
  if (Find(cell, State::kClean)) Erase(cell);
}

void StripeCache::EraseClean(RowRange rows) {
  for (auto entry = clean_.begin(); entry != clean_.end();) {
    const Cell cell = (entry++)->key.cell();
    if (rows.contains(cell.row)) Erase(cell);
  }
}

void StripeCache::Evict() {
  while (entries_.size() > capacity_ && (!clean_.empty() || may_drop_dirty_)) {
    Erase((clean_.empty() ? dirty_ : clean_).front().key.cell());
  }
}

}  // namespace nbdraid::raid
