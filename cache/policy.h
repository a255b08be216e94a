#ifndef NBDRAID_CACHE_POLICY_H_
#define NBDRAID_CACHE_POLICY_H_

#include <cstddef>
#include <cstdint>
#include <memory>
#include <span>
#include <vector>

#include "cache/directory.h"
#include "cache/layout.h"
#include "cache/settings.h"
#include "io/loop.h"

namespace nbdraid::cache {

// Decides what leaves a full cache. What it goes by is in the directory, so one
// policy can take over from another at any time.
class Policy {
 public:
  virtual ~Policy() = default;

  // Chooses at most `count` of the full buckets. If it chooses none, it has
  // changed them so that asking again will succeed in the end.
  virtual std::vector<BucketId> ChooseVictims(std::vector<BucketId> full,
                                              size_t count) = 0;

  // Whether a block with this many hits is copied out of a victim.
  virtual bool Rescues(int /*hits*/) const { return false; }
  // Where a block goes that enters the cache.
  virtual Tier Admit(Block /*block*/) const { return Tier::kNew; }
  // Hears of a block that was evicted from the new tier.
  virtual void Remember(Block /*block*/) {}

  virtual uint64_t memory_bytes() const { return 0; }
};

std::unique_ptr<Policy> MakePolicy(Replacement replacement, io::Loop& loop,
                                   Directory& directory);

std::unique_ptr<Policy> MakeLru(Directory& directory);
std::unique_ptr<Policy> MakeFifo(Directory& directory);
std::unique_ptr<Policy> MakeRandom(io::Loop& loop);
std::unique_ptr<Policy> MakeS3Fifo(Directory& directory);

// The `count` buckets, or all if there are fewer, in which `tick` is lowest.
std::vector<BucketId> Oldest(Directory& directory,
                             std::vector<BucketId> buckets, size_t count,
                             uint64_t Bucket::* tick);

}  // namespace nbdraid::cache

#endif  // NBDRAID_CACHE_POLICY_H_
