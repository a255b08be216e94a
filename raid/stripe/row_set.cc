#include "raid/stripe/row_set.h"

#include <algorithm>
#include <functional>
#include <iterator>
#include <utility>
#include <vector>

namespace nbdraid::raid {

bool RowSet::Overlaps(const RowSet& other) const {
  return std::ranges::any_of(ends_, [&](const auto& one) {
    return other.Overlaps({one.first, one.second});
  });
}

RowRange RowSet::FirstIn(RowRange rows) const {
  auto next = ends_.upper_bound(rows.begin);
  if (next != ends_.begin() && std::prev(next)->second > rows.begin) --next;
  if (rows.empty() || next == ends_.end() || next->first >= rows.end)
    return {rows.end, rows.end};
  return {std::max(rows.begin, next->first), std::min(rows.end, next->second)};
}

RowRange RowSet::FirstGapIn(RowRange rows) const {
  const RowRange first = FirstIn(rows);
  if (first.begin > rows.begin) return {rows.begin, first.begin};
  return {first.end, FirstIn({first.end, rows.end}).begin};
}

RowSet RowSet::In(RowRange rows) const {
  RowSet found;
  for (RowRange run = FirstIn(rows); !run.empty();
       run = FirstIn({run.end, rows.end}))
    found.Add(run);
  return found;
}

RowSet RowSet::GapsIn(RowRange rows) const {
  RowSet gaps(rows);
  gaps.Erase(In(rows));
  return gaps;
}

void RowSet::Add(RowRange rows) {
  if (rows.empty()) return;
  auto next = ends_.upper_bound(rows.begin);
  if (next != ends_.begin() && std::prev(next)->second >= rows.begin) --next;
  while (next != ends_.end() && next->first <= rows.end) {
    rows = {std::min(rows.begin, next->first),
            std::max(rows.end, next->second)};
    rows_ -= next->second - next->first;
    next = ends_.erase(next);
  }
  ends_.emplace_hint(next, rows.begin, rows.end);
  rows_ += rows.size();
}

void RowSet::Add(const RowSet& other) {
  for (const auto& [begin, end] : other.ends_) Add({begin, end});
}

void RowSet::Erase(RowRange rows) {
  if (rows.empty()) return;
  auto next = ends_.upper_bound(rows.begin);
  if (next != ends_.begin() && std::prev(next)->second > rows.begin) --next;
  RowRange touched = rows;
  while (next != ends_.end() && next->first < rows.end) {
    touched = {std::min(touched.begin, next->first),
               std::max(touched.end, next->second)};
    rows_ -= next->second - next->first;
    next = ends_.erase(next);
  }
  Add({touched.begin, rows.begin});
  Add({rows.end, touched.end});
}

void RowSet::Erase(const RowSet& other) {
  for (const auto& [begin, end] : other.ends_) Erase({begin, end});
}

void RowSet::KeepLongest(size_t most) {
  if (ends_.size() <= most) return;
  std::vector<RowRange> ranges;
  ranges.reserve(ends_.size());
  for (const auto& [begin, end] : ends_) ranges.push_back({begin, end});
  const auto rest = ranges.begin() + static_cast<ptrdiff_t>(most - most / 8);
  std::ranges::nth_element(ranges, rest, std::greater<>(), [](RowRange one) {
    return std::pair(one.size(), one.begin);
  });
  std::for_each(rest, ranges.end(), [&](RowRange one) { Erase(one); });
}

}  // namespace nbdraid::raid
