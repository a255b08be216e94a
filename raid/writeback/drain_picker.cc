#include "raid/writeback/drain_picker.h"

#include <cstddef>
#include <iterator>

#include "glog/logging.h"
#include "raid/stripe/cell_key.h"

namespace nbdraid::raid {

std::vector<RowRange> DrainPicker::Pick::Ranges() const {
  std::vector<Row> sorted = rows;
  std::ranges::sort(sorted);
  std::vector<RowRange> ranges;
  for (const Row row : sorted) {
    if (ranges.empty() || ranges.back().end != row)
      ranges.push_back({.begin = row});
    ranges.back().end = row + 1;
  }
  return ranges;
}

template <typename Wanted, typename Done>
bool DrainPicker::Sweep(Pick& pick, Wanted wanted, Done done) {
  const Row start = cursor_;
  for (const RowRange lap :
       {RowRange{.begin = start, .end = map_.all_rows().end},
        RowRange{.end = start}}) {
    for (const auto& [key, ref] : dirty_.index().In(lap)) {
      if (!wanted(ref)) continue;
      cursor_ = key.row();
      if (picked_.contains(cursor_)) continue;
      if (done() || !Add(pick, cursor_)) return false;
    }
  }
  return true;
}

void DrainPicker::AddPending(Pick& pick) {
  const Row start = pending_cursor_;
  for (RowRange lap : {RowRange{.begin = start, .end = map_.all_rows().end},
                       RowRange{.end = start}}) {
    for (; (lap.begin = pending_.FirstIn(lap)) < lap.end; ++lap.begin) {
      pending_cursor_ = lap.begin;
      if (!picked_.contains(lap.begin) && !Add(pick, lap.begin)) return;
    }
  }
}

void DrainPicker::AddFullStripes(Pick& pick, uint64_t pages) {
  const absl::btree_set<Row>& bands = dirty_.full_bands();
  auto band = bands.lower_bound(band_cursor_);
  for (size_t left = bands.size(); left > 0 && pick.pages < pages;
       --left, ++band) {
    if (band == bands.end()) band = bands.begin();
    band_cursor_ = *band;
    const RowRange rows = dirty_.BandOf(*band);
    for (Row row = rows.begin; row < rows.end; ++row) {
      if (!picked_.contains(row) && !Add(pick, row)) return;
    }
  }
}

void DrainPicker::AddAny(Pick& pick, uint64_t pages) {
  Sweep(
      pick, [](journal::PageRef) { return true; },
      [&] { return pick.pages >= pages; });
}

void DrainPicker::AddLoggedBefore(Pick& pick, const journal::Space& space,
                                  journal::Position boundary) {
  if (boundary <= none_before_) return;
  if (Sweep(
          pick,
          [&](journal::PageRef ref) { return space.Locate(ref) < boundary; },
          [] { return false; })) {
    none_before_ = boundary;
  }
}

void DrainPicker::TopUp(Pick& pick, uint64_t rows) {
  pick.most_rows = std::max(pick.most_rows, rows);
  Sweep(
      pick, [](journal::PageRef) { return true; },
      [&] { return pick.rows.size() >= rows; });
}

void DrainPicker::Release(const Pick& pick) {
  for (const Row row : pick.rows) CHECK_EQ(picked_.erase(row), 1U);
}

bool DrainPicker::Add(Pick& pick, Row row) {
  const bool separate = pick.empty() || pick.rows.back() + 1 != row;
  if (pick.rows.size() >= pick.most_rows ||
      (separate && pick.separate_ranges >= pick.most_ranges)) {
    return false;
  }
  if (separate) ++pick.separate_ranges;
  pick.rows.push_back(row);
  const Within cells = dirty_.index().In(Only(row));
  pick.pages += std::distance(cells.begin(), cells.end());
  picked_.insert(row);
  return true;
}

}  // namespace nbdraid::raid
