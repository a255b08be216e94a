#ifndef NBDRAID_RAID_STATE_UNSYNCED_ROWS_H_
#define NBDRAID_RAID_STATE_UNSYNCED_ROWS_H_

#include <cstdint>
#include <optional>
#include <vector>

#include "raid/format/bitmap.h"
#include "raid/stripe/geometry.h"
#include "raid/stripe/plan.h"
#include "raid/stripe/row_set.h"

namespace nbdraid::raid {

// The rows whose parity may be wrong, and that a resync has yet to reach.
class UnsyncedRows {
 public:
  // Adds every row from `first` on or, given a bitmap, those in its set
  // regions.
  void Add(Row first, Trust trust, const Bitmap* bitmap = nullptr);
  void SyncedUpTo(Row row) {
    from_ = row;
    ahead_.Erase({.end = row});
  }
  // Rows beyond from() that were synced out of turn. A restart forgets them.
  void SyncedAhead(RowRange rows) { ahead_.Add(rows); }
  const RowSet& ahead() const { return ahead_; }
  void Clear() {
    from_.reset();
    ahead_ = {};
  }

  std::optional<Row> from() const { return from_; }
  bool suspect() const { return from_ && trust_ == Trust::kSuspect; }
  // Changes when rows are added, so that a resync knows to go back.
  uint64_t generation() const { return generation_; }

  // The first of `rows` that is unsynced, or their end.
  Row FirstIn(RowRange rows) const;
  Trust TrustOf(Row row) const {
    return FirstIn(Only(row)) == row ? trust_ : Trust::kInSync;
  }

 private:
  std::optional<Row> from_;
  RowSet ahead_;
  Trust trust_ = Trust::kInSync;
  uint64_t generation_ = 0;
  uint64_t region_rows_ = 1;
  std::vector<bool> regions_;  // Empty: all of them.
};

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_STATE_UNSYNCED_ROWS_H_
