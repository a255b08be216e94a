#ifndef NBDRAID_RAID_STRIPE_ROW_SUPERSET_H_
#define NBDRAID_RAID_STRIPE_ROW_SUPERSET_H_

#include <cstddef>

#include "absl/container/btree_map.h"
#include "raid/stripe/geometry.h"

namespace nbdraid::raid {

// A set of rows in bounded memory. It is exact up to kMostRanges separate
// ranges, and beyond that it also holds rows that were never added.
class RowSuperset {
 public:
  static constexpr size_t kMostRanges = 65536;

  bool empty() const { return ends_.empty(); }
  size_t ranges() const { return ends_.size(); }
  bool contains(Row row) const;

  void Add(RowRange rows);
  void Erase(RowRange rows);

 private:
  void KeepSmall();

  absl::btree_map<Row, Row> ends_;  // By first row. No two ranges touch.
};

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_STRIPE_ROW_SUPERSET_H_
