#ifndef NBDRAID_CACHE_DIRECTORY_H_
#define NBDRAID_CACHE_DIRECTORY_H_

#include <cstdint>
#include <deque>
#include <optional>
#include <vector>

#include "cache/block_index.h"
#include "cache/layout.h"
#include "cache/packed_array.h"

namespace nbdraid::cache {

// Blocks that have earned their place are kept apart from new ones.
enum class Tier : uint8_t { kNew, kProven };

struct Bucket {
  enum class State : uint8_t {
    kFree,
    kOpen,  // Its content is in memory, and not yet all on the device.
    kFull,
    kVictim,
  };

  // Ticks of Directory::clock: when it joined its tier, and its latest hit.
  uint64_t queued_at = 0;
  uint64_t used_at = 0;
  uint32_t stamp = 0;  // Random for each time that it is filled.
  uint16_t live_slots = 0;
  State state : 2 = State::kFree;
  Tier tier : 1 = Tier::kNew;
  // It may have been torn or overwritten, so a bad record in it is no surprise.
  bool doubtful : 1 = false;
  // It has not been reopened since the latest call of Directory::MarkBuckets.
  bool marked : 1 = false;
};

// What is where on a cache device. It does no I/O.
class Directory {
 public:
  static constexpr int kMostHits = 2;

  explicit Directory(const Layout& layout);

  const Layout& layout() const { return layout_; }

  std::optional<Slot> Find(Block block) const { return index_.Find(block); }
  // The block must not be cached, and the slot must not be live. Very rarely
  // the block is left out.
  void Insert(Block block, Slot slot, int hits);
  // A full bucket that loses its last block becomes free.
  void Erase(Block block);
  // The first cached block in the range, or its end.
  Block NextCached(BlockRange range) const;
  // As BlockIndex::Sweep. Only one coroutine may sweep.
  bool Sweep(std::vector<BlockIndex::Entry>& entries) {
    return index_.Sweep(entries);
  }

  // How often a slot's block was hit, up to kMostHits. Unset if it has none.
  std::optional<int> Hits(Slot slot) const;
  void CountHit(Slot slot);
  // Moves a bucket to the back of the proven tier, at one hit from each block.
  void Requeue(BucketId id);

  Bucket& bucket(BucketId id) { return buckets_[id]; }
  Bucket& BucketOf(Slot slot) { return buckets_[layout_.BucketOf(slot)]; }
  uint64_t free_buckets() const { return free_.size(); }
  // There must be a free one.
  BucketId Open(Tier tier, uint32_t stamp);
  // Makes an open bucket or a victim full, or free if nothing in it is live.
  void Close(BucketId id);
  void MarkBuckets();

  // To follow the loading of buckets and blocks into a new directory.
  void FinishLoading();

  uint64_t cached_blocks() const { return cached_blocks_; }
  uint64_t memory_bytes() const;

 private:
  const Layout layout_;
  BlockIndex index_;
  PackedArray slot_states_;  // 0 if not live, or else the hits plus one.
  std::vector<uint32_t> region_blocks_;
  std::vector<Bucket> buckets_;
  std::deque<BucketId> free_;
  uint64_t cached_blocks_ = 0;
  uint64_t clock_ = 0;
};

}  // namespace nbdraid::cache

#endif  // NBDRAID_CACHE_DIRECTORY_H_
