#ifndef NBDRAID_CACHE_CHECKPOINTER_H_
#define NBDRAID_CACHE_CHECKPOINTER_H_

#include <cstdint>
#include <optional>

#include "absl/status/status.h"
#include "absl/time/time.h"
#include "cache/checkpoint_format.h"
#include "cache/layout.h"
#include "cache/races.h"
#include "cache/ssd.h"
#include "cache/store.h"
#include "io/block_device.h"
#include "io/loop.h"
#include "io/sync.h"
#include "io/task.h"

namespace nbdraid::cache {

// Keeps this true at every instant: in each region that the device's state page
// trusts, the blocks of its checkpoint are what the origin durably holds.
class Checkpointer {
 public:
  // `loaded` is the checkpoint that the store started from, if any.
  Checkpointer(io::Loop& loop, io::BlockDevice& origin, Ssd& ssd, Store& store,
               const Races& races, uint64_t format_id,
               const Checkpoint& loaded);

  // To be awaited before the blocks change on the origin, by a change that is
  // in flight. It costs a write only in a region that is trusted. If it fails,
  // so has the device.
  io::Task<absl::Status> Distrust(BlockRange blocks);

  // Sees that what has been cached is saved in due course.
  void ScheduleSave();
  io::Task<> StopSaving();
  // One at a time, so it must follow StopSaving.
  io::Task<absl::Status> Save();

  // Durable on return.
  io::Task<absl::Status> SetRun(uint64_t run_id, bool stopped_cleanly);

 private:
  void ForEachRegion(BlockRange blocks,
                     absl::FunctionRef<void(uint64_t)> visit) const;
  bool IsSaveDue() const;
  io::Task<> SaveWhenDue();
  io::Task<absl::Status> Commit();

  io::Loop& loop_;
  io::BlockDevice& origin_;
  Ssd& ssd_;
  Store& store_;
  const Races& races_;
  const uint64_t format_id_;

  State state_;  // What the next write of the page will say.
  uint64_t state_version_ = 0;
  uint64_t durable_version_ = 0;
  io::Semaphore page_lock_{loop_, 1};
  Regions maybe_trusted_on_device_;
  Regions changed_;  // Since the latest Save began.

  absl::Time saved_at_;
  uint64_t blocks_put_when_saved_ = 0;
  bool stopping_ = false;
  io::Condition stop_asked_{loop_};
  io::TaskGroup saver_{loop_};
};

}  // namespace nbdraid::cache

#endif  // NBDRAID_CACHE_CHECKPOINTER_H_
