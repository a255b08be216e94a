#include "cache/directory.h"

#include <algorithm>

#include "glog/logging.h"

namespace nbdraid::cache {

Directory::Directory(const Layout& layout)
    : layout_(layout),
      index_(layout.origin_blocks, layout.slots()),
      slot_states_(layout.slots(), 2),
      region_blocks_(layout.regions()),
      buckets_(layout.buckets) {
  FinishLoading();
}

void Directory::Insert(Block block, Slot slot, int hits) {
  if (!index_.Insert(block, slot)) return;
  slot_states_.Set(static_cast<uint64_t>(slot), hits + 1);
  ++region_blocks_[layout_.RegionOf(block)];
  ++BucketOf(slot).live_slots;
  ++cached_blocks_;
}

void Directory::Erase(Block block) {
  const std::optional<Slot> slot = index_.Erase(block);
  if (!slot) return;
  slot_states_.Set(static_cast<uint64_t>(*slot), 0);
  --region_blocks_[layout_.RegionOf(block)];
  --cached_blocks_;
  Bucket& bucket = BucketOf(*slot);
  --bucket.live_slots;
  if (bucket.state == Bucket::State::kFull) Close(layout_.BucketOf(*slot));
}

Block Directory::NextCached(BlockRange range) const {
  for (Block block = range.begin; block < range.end;) {
    const uint64_t region = layout_.RegionOf(block);
    if (region_blocks_[region] == 0) {
      block = (region + 1) << layout_.region_shift;
    } else if (Find(block)) {
      return block;
    } else {
      ++block;
    }
  }
  return range.end;
}

std::optional<int> Directory::Hits(Slot slot) const {
  const uint64_t state = slot_states_.Get(static_cast<uint64_t>(slot));
  if (state == 0) return std::nullopt;
  return static_cast<int>(state) - 1;
}

void Directory::CountHit(Slot slot) {
  BucketOf(slot).used_at = ++clock_;
  if (const std::optional<int> hits = Hits(slot); hits && *hits < kMostHits) {
    slot_states_.Set(static_cast<uint64_t>(slot), *hits + 2);
  }
}

void Directory::Requeue(BucketId id) {
  buckets_[id].tier = Tier::kProven;
  buckets_[id].queued_at = ++clock_;
  for (uint32_t i = 0; i < layout_.slots_per_bucket; ++i) {
    const Slot slot = layout_.FirstSlot(id) + i;
    if (const int hits = Hits(slot).value_or(0); hits > 0) {
      slot_states_.Set(static_cast<uint64_t>(slot), hits);
    }
  }
}

BucketId Directory::Open(Tier tier, uint32_t stamp) {
  CHECK(!free_.empty());
  const BucketId id = free_.front();
  free_.pop_front();
  ++clock_;
  buckets_[id] = {.queued_at = clock_,
                  .used_at = clock_,
                  .stamp = stamp,
                  .state = Bucket::State::kOpen,
                  .tier = tier};
  return id;
}

void Directory::Close(BucketId id) {
  Bucket& bucket = buckets_[id];
  if (bucket.live_slots > 0) {
    bucket.state = Bucket::State::kFull;
  } else {
    bucket.state = Bucket::State::kFree;
    free_.push_back(id);
  }
}

void Directory::MarkBuckets() {
  for (Bucket& bucket : buckets_) bucket.marked = true;
}

void Directory::FinishLoading() {
  free_.clear();
  for (BucketId id = 0; id < layout_.buckets; ++id) {
    clock_ = std::max({clock_, buckets_[id].queued_at, buckets_[id].used_at});
    Close(id);
  }
}

uint64_t Directory::memory_bytes() const {
  return index_.memory_bytes() + slot_states_.memory_bytes() +
         region_blocks_.size() * sizeof(uint32_t) +
         buckets_.size() * (sizeof(Bucket) + sizeof(BucketId));
}

}  // namespace nbdraid::cache
