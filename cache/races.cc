#include "cache/races.h"

namespace nbdraid::cache {

Races::Request::Request(Races& races, Kind kind, BlockRange blocks)
    : peers_(kind == Kind::kRead ? races.reads_ : races.changes_),
      position_(peers_.size()),
      blocks_(blocks) {
  for (Request* change : races.changes_) {
    if (!blocks.Overlaps(change->blocks_)) continue;
    raced_ = true;
    change->raced_ |= kind == Kind::kChange;
  }
  if (kind == Kind::kChange) {
    for (Request* read : races.reads_) {
      read->raced_ |= blocks.Overlaps(read->blocks_);
    }
  }
  peers_.push_back(this);
}

Races::Request::~Request() {
  peers_[position_] = peers_.back();
  peers_[position_]->position_ = position_;
  peers_.pop_back();
}

std::vector<BlockRange> Races::ChangesInFlight() const {
  std::vector<BlockRange> ranges;
  ranges.reserve(changes_.size());
  for (const Request* change : changes_) ranges.push_back(change->blocks_);
  return ranges;
}

}  // namespace nbdraid::cache
