#ifndef NBDRAID_RAID_COMMITTER_H_
#define NBDRAID_RAID_COMMITTER_H_

#include <span>
#include <vector>

#include "absl/status/status.h"
#include "io/task.h"
#include "raid/backlog.h"
#include "raid/context.h"
#include "raid/dirty_pages.h"
#include "raid/journal.h"
#include "raid/members.h"
#include "raid/row_batch.h"
#include "raid/stripe_cache.h"
#include "raid/write_intent.h"

namespace nbdraid::raid {

// The one way in which rows change on the members: read what the parity needs,
// compute it, log, and write. The caller holds the rows exclusively.
class Committer {
 public:
  struct Options {
    bool logged = false;  // The caller has room in the log.
    // Give up what an error that has lasted leaves no way to keep.
    bool last_resort = false;
  };

  Committer(Context& context, Roster& roster, Recorder& recorder,
            Journal& journal, StripeCache& cache, DirtyPages& dirty,
            Backlog& backlog, Members& members, WriteIntent& intent)
      : context_(context),
        roster_(roster),
        recorder_(recorder),
        journal_(journal),
        cache_(cache),
        dirty_(dirty),
        backlog_(backlog),
        members_(members),
        intent_(intent) {}

  // Writes the batch's fresh pages, which are not logged yet, together with all
  // that is dirty in its rows. The members' writes are complete on return.
  // Aborted means that it wrote all but some rows, whose `write` is empty.
  io::Task<absl::Status> Commit(RowBatch& batch, Options options);

  // Writes what the backlog has of these rows. Aborted means the same.
  io::Task<absl::Status> Replay(RowBatch& batch, Options options);

 private:
  io::Task<absl::Status> AddDirtyPages(RowBatch& batch);
  // Gives up the dirty pages that could not be read, or leaves their rows out.
  io::Task<absl::Status> HandleLogErrors(RowBatch& batch, bool last_resort);
  bool MayGiveUp(const BatchRow& row, bool last_resort) const;
  void GiveUpBacklog(const BatchRow& row);
  io::Task<absl::Status> ReadDirtyPage(BatchRow& row, int slot);
  void AddCachedPages(BatchRow& row);
  // False if the row cannot be written.
  bool AddParity(BatchRow& row, bool last_resort);
  bool MayGoWithoutParity(const BatchRow& row, bool last_resort) const;
  std::vector<journal::Item> ItemsToLog(RowBatch& batch) const;
  io::Task<absl::Status> WriteLogged(RowBatch& batch);
  io::Task<absl::Status> WriteUnlogged(RowBatch& batch);
  io::Task<absl::Status> WriteMembers(RowBatch& batch);
  void NoteParity(const BatchRow& row);
  void UpdateCache(const BatchRow& row);

  Context& context_;
  Roster& roster_;
  Recorder& recorder_;
  Journal& journal_;
  StripeCache& cache_;
  DirtyPages& dirty_;
  Backlog& backlog_;
  Members& members_;
  WriteIntent& intent_;
  UnreadableRows unreadable_in_log_;  // Of dirty pages.
};

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_COMMITTER_H_
