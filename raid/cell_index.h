#ifndef NBDRAID_RAID_CELL_INDEX_H_
#define NBDRAID_RAID_CELL_INDEX_H_

#include <algorithm>
#include <array>
#include <cstdint>
#include <numeric>
#include <optional>

#include "absl/container/btree_map.h"
#include "journal/format.h"
#include "raid/geometry.h"
#include "raid/linux_limits.h"

namespace nbdraid::raid {

// A Cell in eight bytes, in the same order.
class CellKey {
 public:
  CellKey() = default;
  // NOLINTNEXTLINE(google-explicit-constructor): the same value, packed.
  CellKey(Cell cell) : bits_(cell.row.value() * kMaxMembers + cell.slot) {}
  static CellKey FirstOf(Row row) { return Cell{.row = row}; }

  Row row() const { return Row(bits_ / kMaxMembers); }
  int slot() const { return static_cast<int>(bits_ % kMaxMembers); }
  Cell cell() const { return {.row = row(), .slot = slot()}; }

  auto operator<=>(const CellKey&) const = default;

  template <typename Hash>
  friend Hash AbslHashValue(Hash hash, CellKey key) {
    return Hash::combine(std::move(hash), key.bits_);
  }

 private:
  uint64_t bits_ = 0;
};

// The entries of an ordered container of CellKeys that lie in some rows. A
// change to the container invalidates it.
template <typename Container>
class Within {
 public:
  Within(Container& cells, RowRange rows)
      : begin_(cells.lower_bound(CellKey::FirstOf(rows.begin))),
        end_(cells.lower_bound(CellKey::FirstOf(rows.end))) {}

  auto begin() const { return begin_; }
  auto end() const { return end_; }
  bool empty() const { return begin_ == end_; }

 private:
  decltype(std::declval<Container&>().begin()) begin_;
  decltype(std::declval<Container&>().begin()) end_;
};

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

#endif  // NBDRAID_RAID_CELL_INDEX_H_
