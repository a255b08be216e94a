#include "raid/stripe/row_superset.h"

#include <algorithm>
#include <iterator>
#include <utility>

namespace nbdraid::raid {

bool RowSuperset::contains(Row row) const {
  const auto after = ends_.upper_bound(row);
  return after != ends_.begin() && row < std::prev(after)->second;
}

void RowSuperset::Add(RowRange rows) {
  if (rows.empty()) return;
  auto next = ends_.upper_bound(rows.begin);
  if (next != ends_.begin() && std::prev(next)->second >= rows.begin) --next;
  while (next != ends_.end() && next->first <= rows.end) {
    rows = {.begin = std::min(rows.begin, next->first),
            .end = std::max(rows.end, next->second)};
    next = ends_.erase(next);
  }
  ends_.emplace_hint(next, rows.begin, rows.end);
  KeepSmall();
}

void RowSuperset::Erase(RowRange rows) {
  if (rows.empty()) return;
  auto next = ends_.upper_bound(rows.begin);
  if (next != ends_.begin() && std::prev(next)->second > rows.begin) --next;
  RowRange touched = rows;
  while (next != ends_.end() && next->first < rows.end) {
    touched = {.begin = std::min(touched.begin, next->first),
               .end = std::max(touched.end, next->second)};
    next = ends_.erase(next);
  }
  if (touched.begin < rows.begin) ends_.emplace(touched.begin, rows.begin);
  if (rows.end < touched.end) ends_.emplace(rows.end, touched.end);
  KeepSmall();
}

// Joins the ranges in pairs.
void RowSuperset::KeepSmall() {
  if (ends_.size() <= kMostRanges) return;
  absl::btree_map<Row, Row> joined;
  bool second = false;
  for (const auto& [begin, end] : ends_) {
    if (std::exchange(second, !second)) {
      std::prev(joined.end())->second = end;
    } else {
      joined.emplace_hint(joined.end(), begin, end);
    }
  }
  ends_ = std::move(joined);
}

}  // namespace nbdraid::raid
