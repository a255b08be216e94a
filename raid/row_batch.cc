#include "raid/row_batch.h"

#include <algorithm>

namespace nbdraid::raid {

RowBatch::RowBatch(const Geometry& geometry, std::span<const RowRange> ranges)
    : ranges_(ranges.begin(), ranges.end()) {
  size_t count = 0;
  for (const RowRange range : ranges) count += range.size();
  const auto members = static_cast<size_t>(geometry.members);
  rows_.reserve(count);
  pages_.resize(2 * count * members);
  std::span<Page> unused = pages_;
  for (const RowRange range : ranges) {
    for (Row row = range.begin; row < range.end; ++row) {
      const bool new_stripe =
          row == range.begin || row.value() % geometry.chunk_rows() == 0;
      rows_.push_back(
          {.row = row,
           .roles = new_stripe ? geometry.RolesOf(row) : rows_.back().roles,
           .before = unused.first(members),
           .after = unused.subspan(members, members)});
      unused = unused.subspan(2 * members);
    }
  }
}

BatchRow& RowBatch::operator[](Row row) {
  return *std::partition_point(
      rows_.begin(), rows_.end(),
      [&](const BatchRow& other) { return other.row < row; });
}

}  // namespace nbdraid::raid
