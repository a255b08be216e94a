#ifndef NBDRAID_RAID_WRITE_THROUGH_H_
#define NBDRAID_RAID_WRITE_THROUGH_H_

#include <cstdint>

#include "absl/container/btree_map.h"
#include "absl/status/status.h"
#include "io/sync.h"
#include "raid/cell_index.h"
#include "raid/committer.h"
#include "raid/context.h"
#include "raid/journal.h"

namespace nbdraid::raid {

// Writes that are answered once they are on the members, logged first if there
// is a log. Requests stage their pages, and whichever reaches a row first
// commits all that is staged for it, so that neighbours make full stripes.
class WriteThrough {
 public:
  WriteThrough(Context& context, Journal& journal, Committer& committer)
      : context_(context),
        journal_(journal),
        committer_(committer),
        committed_(context.loop) {}

  // The caller holds the pages. `data` is page-aligned and is not copied.
  io::Task<absl::Status> Write(ArrayPage first, io::ConstBytes data);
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

  io::Task<absl::Status> Stage(ArrayPage first, uint64_t pages,
                               const std::byte* content, size_t stride);
  io::Task<> CommitRanges(RowRanges ranges);
  io::Task<> CommitRows(RowRange rows);
  RowRange WidenOverStaged(RowRange rows) const;
  uint64_t MostRows() const;

  Context& context_;
  Journal& journal_;
  Committer& committer_;
  absl::btree_map<CellKey, Staged> staged_;
  io::Condition committed_;
  uint64_t rows_in_flight_ = 0;
};

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_WRITE_THROUGH_H_
