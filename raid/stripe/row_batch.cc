#include "raid/stripe/row_batch.h"

#include <algorithm>

#include "glog/logging.h"

namespace nbdraid::raid {

RowBatch::RowBatch(const AddressMap& map, std::span<const RowRange> ranges)
    : ranges_(ranges.begin(), ranges.end()) {
  size_t count = 0;
  for (const RowRange range : ranges) count += range.size();
  const auto members = static_cast<size_t>(map.members());
  rows_.reserve(count);
  pages_.resize(2 * count * members);
  std::span<Page> unused = pages_;
  for (const RowRange range : ranges) {
    CHECK(rows_.empty() || rows_.back().row < range.begin);
    for (Row row = range.begin; row < range.end; ++row) {
      const bool new_stripe =
          row == range.begin || row.value() % map.chunk_rows() == 0;
      rows_.push_back(
          {.row = row,
           .roles = new_stripe ? map.RolesOf(row) : rows_.back().roles,
           .before = unused.first(members),
           .after = unused.subspan(members, members)});
      unused = unused.subspan(2 * members);
    }
  }
}

BatchRow& RowBatch::operator[](Row row) {
  const auto found = std::partition_point(
      rows_.begin(), rows_.end(),
      [&](const BatchRow& other) { return other.row < row; });
  CHECK(found != rows_.end() && found->row == row);
  return *found;
}

}  // namespace nbdraid::raid
