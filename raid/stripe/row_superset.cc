#include "raid/stripe/row_superset.h"

#include <utility>

namespace nbdraid::raid {

void RowSuperset::Add(RowRange rows) {
  rows_.Add(rows);
  KeepSmall();
}

void RowSuperset::Erase(RowRange rows) {
  rows_.Erase(rows);
  KeepSmall();
}

// Joins the ranges in pairs.
void RowSuperset::KeepSmall() {
  if (ranges() <= kMostRanges) return;
  RowSet joined;
  bool second = false;
  Row first;
  for (const auto& [begin, end] : rows_.ranges()) {
    if (!std::exchange(second, !second)) first = begin;
    joined.Add({first, end});
  }
  rows_ = std::move(joined);
}

}  // namespace nbdraid::raid
