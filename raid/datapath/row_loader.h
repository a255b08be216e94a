#ifndef NBDRAID_RAID_DATAPATH_ROW_LOADER_H_
#define NBDRAID_RAID_DATAPATH_ROW_LOADER_H_

#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "io/task.h"
#include "raid/datapath/member_reader.h"
#include "raid/log/dirty_pages.h"
#include "raid/log/journal.h"
#include "raid/log/journal_halt.h"
#include "raid/state/environment.h"
#include "raid/state/stripe_cache.h"
#include "raid/state/unreadable_rows.h"
#include "raid/stripe/row_batch.h"

namespace nbdraid::raid {

// The first step of a commit: brings into a batch the rows' dirty pages, and
// whatever else their parity needs.
class RowLoader {
 public:
  RowLoader(const Environment& env, Journal& journal, const JournalHalt& halt,
            const StripeCache& cache, DirtyPages& dirty, MemberReader& reader)
      : env_(env),
        journal_(journal),
        halt_(halt),
        cache_(cache),
        dirty_(dirty),
        reader_(reader) {}

  // False if it has left rows out, with nothing fresh, because their dirty
  // pages are unreadable. DataLoss if it has given such a page up.
  io::Task<absl::StatusOr<bool>> Load(RowBatch& batch, bool last_resort);

 private:
  io::Task<absl::Status> AddDirtyPages(RowBatch& batch);
  io::Task<absl::Status> ReadDirtyPage(BatchRow& row, int slot);
  io::Task<absl::Status> HandleLogErrors(RowBatch& batch, bool last_resort);
  void AddCachedPages(BatchRow& row);

  const Environment& env_;
  Journal& journal_;
  const JournalHalt& halt_;
  const StripeCache& cache_;
  DirtyPages& dirty_;
  MemberReader& reader_;
  UnreadableRows unreadable_in_log_;  // Of dirty pages.
};

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_DATAPATH_ROW_LOADER_H_
