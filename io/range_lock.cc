#include "io/range_lock.h"

#include <algorithm>

namespace nbdraid::io {

Task<> RangeLock::Claim::Granted() {
  Entry& entry = *lock_->Find(id_);
  if (entry.blockers == 0) co_return;
  co_await Suspend([&](std::coroutine_handle<> self) { entry.waiter = self; });
}

RangeLock::Claim RangeLock::Enqueue(uint64_t begin, uint64_t end, Mode mode) {
  Entry entry{.id = next_id_++, .begin = begin, .end = end, .mode = mode};
  for (const Entry& earlier : entries_) {
    if (entry.ConflictsWith(earlier)) ++entry.blockers;
  }
  entries_.push_back(entry);
  return {this, entry.id};
}

Task<RangeLock::Claim> RangeLock::Lock(uint64_t begin, uint64_t end,
                                       Mode mode) {
  Claim claim = Enqueue(begin, end, mode);
  if (entries_.back().blockers > 0) co_await claim.Granted();
  co_return std::move(claim);
}

bool RangeLock::IsHeldExclusively(uint64_t begin, uint64_t end) const {
  return std::ranges::any_of(entries_, [&](const Entry& entry) {
    return entry.begin <= begin && end <= entry.end && entry.blockers == 0 &&
           entry.mode == Mode::kExclusive;
  });
}

std::vector<RangeLock::Entry>::iterator RangeLock::Find(uint64_t id) {
  return std::lower_bound(
      entries_.begin(), entries_.end(), id,
      [](const Entry& entry, uint64_t wanted) { return entry.id < wanted; });
}

void RangeLock::Release(uint64_t id) {
  const auto released = Find(id);
  for (auto later = released + 1; later != entries_.end(); ++later) {
    if (later->ConflictsWith(*released) && --later->blockers == 0 &&
        later->waiter) {
      loop_.Post(later->waiter);
    }
  }
  entries_.erase(released);
}

}  // namespace nbdraid::io
