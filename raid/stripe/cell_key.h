#ifndef NBDRAID_RAID_STRIPE_CELL_KEY_H_
#define NBDRAID_RAID_STRIPE_CELL_KEY_H_

#include <cstdint>
#include <utility>

#include "raid/stripe/geometry.h"
#include "raid/stripe/slot_set.h"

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

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_STRIPE_CELL_KEY_H_
