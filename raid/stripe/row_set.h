#ifndef NBDRAID_RAID_STRIPE_ROW_SET_H_
#define NBDRAID_RAID_STRIPE_ROW_SET_H_

#include <cstddef>
#include <cstdint>

#include "absl/container/btree_map.h"
#include "raid/stripe/geometry.h"

namespace nbdraid::raid {

// A set of rows, kept as ranges of which no two touch.
class RowSet {
 public:
  RowSet() = default;
  explicit RowSet(RowRange rows) { Add(rows); }

  bool operator==(const RowSet&) const = default;

  bool empty() const { return ends_.empty(); }
  uint64_t rows() const { return rows_; }
  // The end of each range, by its first row.
  const absl::btree_map<Row, Row>& ranges() const { return ends_; }

  bool contains(Row row) const { return Covers(Only(row)); }
  bool Covers(RowRange rows) const { return FirstGapIn(rows).empty(); }
  bool Overlaps(RowRange rows) const { return !FirstIn(rows).empty(); }
  bool Overlaps(const RowSet& other) const;

  // The first run of `rows` that it has, or that it lacks. If there is none,
  // the run is empty and at their end.
  RowRange FirstIn(RowRange rows) const;
  RowRange FirstGapIn(RowRange rows) const;

  // The part of `rows` that it has, and the rest of them.
  RowSet In(RowRange rows) const;
  RowSet GapsIn(RowRange rows) const;

  void Add(RowRange rows);
  void Add(const RowSet& other);
  void Erase(RowRange rows);
  void Erase(const RowSet& other);

  // If it has more than `most` ranges, drops the shortest, and some to spare.
  void KeepLongest(size_t most);

 private:
  absl::btree_map<Row, Row> ends_;
  uint64_t rows_ = 0;
};

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_STRIPE_ROW_SET_H_
