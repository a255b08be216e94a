#ifndef NBDRAID_RAID_DATAPATH_PAGE_READER_H_
#define NBDRAID_RAID_DATAPATH_PAGE_READER_H_

#include "absl/status/status.h"
#include "io/buffer.h"
#include "io/sync.h"
#include "io/task.h"
#include "raid/datapath/clean_reader.h"
#include "raid/log/dirty_pages.h"
#include "raid/state/activity.h"
#include "raid/state/array_locks.h"
#include "raid/state/device_table.h"
#include "raid/state/environment.h"
#include "raid/state/stripe_cache.h"
#include "raid/stripe/geometry.h"

namespace nbdraid::raid {

// Reads whole pages of the array: dirty ones from the stripe cache or the log,
// and the rest through CleanReader.
class PageReader {
 public:
  PageReader(const Environment& env, ArrayLocks& locks, Activity& activity,
             const DeviceTable& table, StripeCache& cache, DirtyPages& dirty,
             CleanReader& clean)
      : env_(env),
        locks_(locks),
        activity_(activity),
        table_(table),
        cache_(cache),
        dirty_(dirty),
        clean_(clean) {}

  // `memory` is page-aligned.
  io::Task<absl::Status> Read(ArrayPage first, io::Bytes memory);
  // Reads one page that the caller holds and is about to write in part. The
  // write will find it in the cache.
  io::Task<absl::Status> ReadForUpdate(ArrayPage page, io::Bytes memory);

 private:
  // Starts reads of the dirty pages, and returns the rest.
  Runs TakeDirty(const Runs& runs, Destination to, io::TaskGroup& reads);
  io::Task<absl::Status> ReadDirty(Run one, Destination to);
  io::Task<absl::Status> ReadClean(Runs runs, Destination to);

  const Environment& env_;
  ArrayLocks& locks_;
  Activity& activity_;
  const DeviceTable& table_;
  StripeCache& cache_;
  DirtyPages& dirty_;
  CleanReader& clean_;
};

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_DATAPATH_PAGE_READER_H_
