#include "raid/state/unsynced_rows.h"

#include <algorithm>

#include "io/buffer.h"

namespace nbdraid::raid {

void UnsyncedRows::Add(Row first, Trust trust, const Bitmap* bitmap) {
  regions_.clear();
  ahead_ = {};
  if (bitmap != nullptr && !from_) {
    region_rows_ = bitmap->region_rows();
    for (uint64_t region = 0; region < bitmap->regions(); ++region)
      regions_.push_back(bitmap->Test(region));
  }
  trust_ = from_ ? std::max(trust_, trust) : trust;
  from_ = std::min(first, from_.value_or(first));
  ++generation_;
}

Row UnsyncedRows::FirstIn(RowRange rows) const {
  if (!from_) return rows.end;
  Row row = std::max(rows.begin, *from_);
  while (row < rows.end) {
    if (ahead_.contains(row)) {
      row = ahead_.FirstIn({row, rows.end}).end;
    } else if (!regions_.empty() && !regions_[row.value() / region_rows_]) {
      row = Row(io::RoundDown(row.value(), region_rows_) + region_rows_);
    } else {
      return row;
    }
  }
  return rows.end;
}

}  // namespace nbdraid::raid
