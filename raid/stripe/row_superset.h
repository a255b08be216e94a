#ifndef NBDRAID_RAID_STRIPE_ROW_SUPERSET_H_
#define NBDRAID_RAID_STRIPE_ROW_SUPERSET_H_

#include <cstddef>

#include "raid/stripe/geometry.h"
#include "raid/stripe/row_set.h"

namespace nbdraid::raid {

// A set of rows in bounded memory. It is exact up to kMostRanges separate
// ranges, and beyond that it also holds rows that were never added.
class RowSuperset {
 public:
  static constexpr size_t kMostRanges = 65536;

  bool empty() const { return rows_.empty(); }
  size_t ranges() const { return rows_.ranges().size(); }
  bool contains(Row row) const { return rows_.contains(row); }
  const RowSet& rows() const { return rows_; }

  void Add(RowRange rows);
  void Erase(RowRange rows);

 private:
  void KeepSmall();

  RowSet rows_;
};

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_STRIPE_ROW_SUPERSET_H_
