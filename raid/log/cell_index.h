#ifndef NBDRAID_RAID_LOG_CELL_INDEX_H_
#define NBDRAID_RAID_LOG_CELL_INDEX_H_

#include <algorithm>
#include <array>
#include <cstdint>
#include <numeric>
#include <optional>

#include "absl/container/btree_map.h"
#include "journal/format.h"
#include "raid/log/linux_limits.h"
#include "raid/stripe/cell_key.h"
#include "raid/stripe/geometry.h"

namespace nbdraid::raid {

// Where in the log the content of cells is, in member order. An entry is 16
// bytes in a B-tree whose nodes are at least half full.
class CellIndex {
 public:
  using Map = absl::btree_map<CellKey, journal::PageRef>;

  bool empty() const { return cells_.empty(); }
  uint64_t pages() const { return cells_.size(); }
  uint64_t rows() const { return std::reduce(rows_.begin(), rows_.end()); }
  // Of Linux's buckets.
  uint64_t rows_in_fullest_bucket() const { return std::ranges::max(rows_); }
  const Map& cells() const { return cells_; }
  Within<const Map> In(RowRange rows) const { return {cells_, rows}; }
  std::optional<journal::PageRef> Find(Cell cell) const;

  // Both return the entry that was there.
  std::optional<journal::PageRef> Put(Cell cell, journal::PageRef ref);
  std::optional<journal::PageRef> Erase(Cell cell);
  void EraseRow(Row row);

 private:
  bool IsAloneInRow(Map::const_iterator entry) const;
  uint64_t& RowsLike(Row row) { return rows_[row.value() % kLinuxBuckets]; }

  Map cells_;
  std::array<uint64_t, kLinuxBuckets> rows_{};
};

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_LOG_CELL_INDEX_H_
