#ifndef NBDRAID_RAID_WRITEBACK_DRAIN_PICKER_H_
#define NBDRAID_RAID_WRITEBACK_DRAIN_PICKER_H_

#include <algorithm>
#include <cstdint>
#include <vector>

#include "absl/container/btree_set.h"
#include "journal/format.h"
#include "journal/space.h"
#include "raid/log/dirty_pages.h"
#include "raid/log/pending_rows.h"
#include "raid/stripe/address_map.h"
#include "raid/stripe/geometry.h"

namespace nbdraid::raid {

// Chooses rows to write out, sweeping in member order so that neighbours go
// together. A row that has been picked is not picked again until it is
// released.
class DrainPicker {
 public:
  struct Pick {
    bool empty() const { return rows.empty(); }
    // In rising order.
    std::vector<RowRange> Ranges() const;

    uint64_t most_rows = 0;
    uint64_t most_ranges = 0;
    std::vector<Row> rows;
    uint64_t separate_ranges = 0;
    uint64_t pages = 0;  // Dirty ones.
  };

  DrainPicker(const AddressMap& map, const DirtyPages& dirty,
              const PendingRows& pending)
      : map_(map), dirty_(dirty), pending_(pending) {}

  // Each adds rows until `pick` is full, or has `pages` dirty pages.
  void AddPending(Pick& pick);
  void AddFullStripes(Pick& pick, uint64_t pages);
  void AddAny(Pick& pick, uint64_t pages);
  void AddLoggedBefore(Pick& pick, const journal::Space& space,
                       journal::Position boundary);
  // Adds dirty rows until there are `rows`, or no more.
  void TopUp(Pick& pick, uint64_t rows);

  void Release(const Pick& pick);
  uint64_t rows_picked() const { return picked_.size(); }

  // Dirty pages from `position` on may have come, or come back, since the last
  // search for old ones.
  void Reconsider(journal::Position position) {
    none_before_ = std::min(none_before_, position);
  }

 private:
  // Goes once round the dirty pages, from where the last sweep stopped, and
  // adds the rows of those that are `wanted`. False if it stopped before the
  // end.
  template <typename Wanted, typename Done>
  bool Sweep(Pick& pick, Wanted wanted, Done done);
  // False if the pick has no room for the row.
  bool Add(Pick& pick, Row row);

  const AddressMap& map_;
  const DirtyPages& dirty_;
  const PendingRows& pending_;
  absl::btree_set<Row> picked_;
  Row cursor_;
  Row band_cursor_;
  Row pending_cursor_;
  journal::Position none_before_;
};

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_WRITEBACK_DRAIN_PICKER_H_
