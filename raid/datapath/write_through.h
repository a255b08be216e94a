#ifndef NBDRAID_RAID_DATAPATH_WRITE_THROUGH_H_
#define NBDRAID_RAID_DATAPATH_WRITE_THROUGH_H_

#include <cstddef>
#include <cstdint>

#include "absl/container/btree_map.h"
#include "absl/status/status.h"
#include "io/buffer.h"
#include "io/task.h"
#include "raid/datapath/committer.h"
#include "raid/datapath/row_writer.h"
#include "raid/datapath/write_streams.h"
#include "raid/log/journal.h"
#include "raid/log/log_budget.h"
#include "raid/state/activity.h"
#include "raid/state/array_locks.h"
#include "raid/state/environment.h"
#include "raid/state/event.h"
#include "raid/state/free_space.h"
#include "raid/stripe/cell_key.h"
#include "raid/stripe/geometry.h"
#include "raid/stripe/row_batch.h"

namespace nbdraid::raid {

// Writes that are answered once they are on the members, logged first if there
// is a log. Requests stage their pages, and whichever reaches a row first
// commits all that is staged for it, so that neighbours make full stripes.
class WriteThrough {
 public:
  WriteThrough(const Environment& env, ArrayLocks& locks, Activity& activity,
               const Journal& journal, LogBudget& budget, Committer& committer,
               FreeSpace& space)
      : env_(env),
        locks_(locks),
        activity_(activity),
        journal_(journal),
        budget_(budget),
        committer_(committer),
        space_(space) {}

  // The caller holds the pages. `data` is page-aligned and is not copied.
  // With `may_stream`, full stripes pass the log by where StreamWindows allows.
  io::Task<absl::Status> Write(ArrayPage first, io::ConstBytes data,
                               WriteStream& stream, bool may_stream);
  io::Task<absl::Status> WriteHoles(ArrayPage first, uint64_t pages);

  uint64_t rows_in_flight() const { return rows_in_flight_; }

 private:
  struct Request {
    uint64_t pages_left;
    absl::Status status;
  };
  struct Staged {
    const std::byte* content;
    Request* request;
  };

  void Stage(ArrayPage first, const std::byte* content, size_t stride,
             Request& request);
  bool IsStaged(ArrayPage page) const;
  bool IsFull(RowRange rows) const;
  io::Task<> CommitSmall(ArrayPage first, ArrayPage end, bool may_stream);
  io::Task<> CommitStripes(ArrayPage first, ArrayPage end, bool may_stream);
  io::Task<> AwaitRestOfStripe(ArrayPage stripe, WriteStream& stream);
  io::Task<> CommitPages(ArrayPage first, ArrayPage end, bool may_stream);
  io::Task<> CommitRanges(RowRanges ranges, bool may_stream);
  io::Task<> CommitRows(RowRange rows, bool may_stream);
  io::Task<bool> TryCommit(RowRange rows, Guard guard);
  io::Task<absl::Status> Commit(RowBatch& batch, Guard guard);
  io::Task<absl::Status> Finish(const Request& request);
  RowRange WidenOverStaged(RowRange rows) const;
  uint64_t MostRows() const;

  const Environment& env_;
  ArrayLocks& locks_;
  Activity& activity_;
  const Journal& journal_;
  LogBudget& budget_;
  Committer& committer_;
  FreeSpace& space_;
  absl::btree_map<CellKey, Staged> staged_;
  Event committed_{env_.loop};
  uint64_t rows_in_flight_ = 0;
};

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_DATAPATH_WRITE_THROUGH_H_
