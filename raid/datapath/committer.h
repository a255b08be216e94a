#ifndef NBDRAID_RAID_DATAPATH_COMMITTER_H_
#define NBDRAID_RAID_DATAPATH_COMMITTER_H_

#include "absl/status/status.h"
#include "io/task.h"
#include "raid/datapath/parity_maker.h"
#include "raid/datapath/row_loader.h"
#include "raid/datapath/row_writer.h"
#include "raid/log/dirty_pages.h"
#include "raid/state/array_locks.h"
#include "raid/state/stripe_cache.h"
#include "raid/stripe/row_batch.h"

namespace nbdraid::raid {

// The one way in which new data reaches the members: load what the parity
// needs, compute it, log, and write. The caller holds the rows exclusively.
class Committer {
 public:
  struct Options {
    Guard guard = Guard::kIntent;
    // Give up what an error that has lasted leaves no way to keep.
    bool last_resort = false;
  };

  Committer(const ArrayLocks& locks, StripeCache& cache, DirtyPages& dirty,
            RowLoader& loader, ParityMaker& parity, RowWriter& writer)
      : locks_(locks),
        cache_(cache),
        dirty_(dirty),
        loader_(loader),
        parity_(parity),
        writer_(writer) {}

  // Writes the batch's fresh pages, which are not logged yet, together with all
  // that is dirty in its rows. The members' writes are complete on return.
  // Aborted means that it wrote all but some rows, whose `write` is empty.
  io::Task<absl::Status> Commit(RowBatch& batch, Options options);

 private:
  void NoteWritten(const BatchRow& row);
  void UpdateCache(const BatchRow& row);

  const ArrayLocks& locks_;
  StripeCache& cache_;
  DirtyPages& dirty_;
  RowLoader& loader_;
  ParityMaker& parity_;
  RowWriter& writer_;
};

// That Aborted, with its reason.
absl::Status RowsLeftOut(RowBatch& batch);

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_DATAPATH_COMMITTER_H_
