#ifndef NBDRAID_CACHE_STORE_H_
#define NBDRAID_CACHE_STORE_H_

#include <cstdint>
#include <memory>
#include <vector>

#include "cache/bucket_writer.h"
#include "cache/directory.h"
#include "cache/layout.h"
#include "cache/policy.h"
#include "cache/settings.h"
#include "cache/ssd.h"
#include "io/buffer.h"
#include "io/loop.h"
#include "io/sync.h"
#include "io/task.h"

namespace nbdraid::cache {

// Keeps blocks on the cache device, and makes room for more. Whether they are
// current is up to its caller.
class Store {
 public:
  Store(io::Loop& loop, Ssd& ssd, std::unique_ptr<Directory> directory,
        uint64_t format_id, const Settings& settings);

  Directory& directory() const { return *directory_; }

  // Reads cached blocks that are in consecutive slots of one bucket. It gives
  // false unless they were all intact, and forgets those that were not.
  io::Task<bool> Get(BlockRange blocks, Slot first, io::Bytes out);

  // Caches a block, unless it is cached. It gives false if there is no room
  // yet.
  bool TryPut(Block block, io::ConstBytes data);
  // Returns when there may be room, or at the deadline.
  io::Task<> AwaitRoom(absl::Time deadline) {
    return progress_.WaitUntil(deadline);
  }

  void Forget(BlockRange blocks);

  // To be held while sweeping the directory.
  io::Task<io::Semaphore::Permit> LockSweep() { return sweep_lock_.Acquire(); }

  // Ends once all that is cached now has been written, or has failed to be.
  io::Task<> WriteOut();
  // Waits for all background work. It must come after the last TryPut.
  io::Task<> Settle();

  uint64_t blocks_put() const { return blocks_put_; }
  uint64_t memory_bytes() const;

 private:
  using Entries = std::vector<BlockIndex::Entry>;

  Policy& policy();
  uint64_t EvictionBatch() const;
  io::Task<> KeepBucketsFree();
  io::Task<> Evict();
  io::Task<Entries> EvictAllButSurvivors();
  io::Task<> Rescue(std::span<const BlockIndex::Entry> survivors);

  io::Loop& loop_;
  Ssd& ssd_;
  std::unique_ptr<Directory> directory_;
  const Layout& layout_;
  const uint64_t format_id_;
  const Settings& settings_;
  Replacement replacement_;
  std::unique_ptr<Policy> policy_;
  io::Condition progress_{loop_};
  BucketWriter writer_;
  io::Semaphore sweep_lock_{loop_, 1};
  io::TaskGroup evictor_{loop_};
  uint64_t blocks_put_ = 0;
};

}  // namespace nbdraid::cache

#endif  // NBDRAID_CACHE_STORE_H_
