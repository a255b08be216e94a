#ifndef NBDRAID_RAID_STRIPE_ROW_BATCH_H_
#define NBDRAID_RAID_STRIPE_ROW_BATCH_H_

#include <cstddef>
#include <cstdint>
#include <span>
#include <vector>

#include "raid/stripe/address_map.h"
#include "raid/stripe/geometry.h"
#include "raid/stripe/page.h"
#include "raid/stripe/plan.h"
#include "raid/stripe/slot_set.h"

namespace nbdraid::raid {

// A batch holds at most this many pages of the members.
inline constexpr uint64_t kBatchCells = 1024;

struct BatchRow {
  Cell cell(int slot) const { return {.row = row, .slot = slot}; }

  // Sets these pages to be written as they are in `before`.
  void Keep(SlotSet slots) {
    write = slots;
    for (const int slot : slots) after[slot] = before[slot];
  }

  Row row;
  StripeRoles roles;
  RowFacts facts;
  RowPlan plan;
  SlotSet read_errors;
  SlotSet log_errors;  // Of those, the ones that were reads of the log.
  SlotSet log_damage;  // And of those, the ones that cannot pass.
  SlotSet logged;      // The fresh pages that are in the log already.
  SlotSet write;       // Which of `after` go to the members.
  // By slot: what the members hold, and what they are to hold. A page that is
  // set in `before` and not known yet is where its content should go.
  std::span<Page> before;
  std::span<Page> after;
};

// Rows that are worked on together, so that neighbours share their I/Os.
class RowBatch {
 public:
  // The ranges are in rising order.
  RowBatch(const AddressMap& map, std::span<const RowRange> ranges);
  RowBatch(const AddressMap& map, RowRange range)
      : RowBatch(map, {&range, 1}) {}
  RowBatch(const RowBatch&) = delete;
  RowBatch& operator=(const RowBatch&) = delete;

  std::span<const RowRange> ranges() const { return ranges_; }
  std::span<BatchRow> rows() { return rows_; }
  // The row must be in the batch.
  BatchRow& operator[](Row row);

  // Of the new data, by row and then by slot, if it passes the log by.
  std::vector<uint32_t> checksums;

 private:
  RowRanges ranges_;
  std::vector<BatchRow> rows_;
  std::vector<Page> pages_;
};

// Calls `visit` with each longest run of neighbouring rows to which `kind`
// gives the same value, other than 0.
template <typename Kind, typename Visit>
void ForEachRun(std::span<BatchRow> rows, Kind kind, Visit visit) {
  while (!rows.empty()) {
    const int first = kind(rows[0]);
    size_t length = 1;
    while (length < rows.size() && rows[length].row == rows[0].row + length &&
           kind(rows[length]) == first) {
      ++length;
    }
    if (first != 0) visit(rows.first(length));
    rows = rows.subspan(length);
  }
}

inline RowRange RangeOf(std::span<const BatchRow> run) {
  return {.begin = run.front().row, .end = run.back().row + 1};
}

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_STRIPE_ROW_BATCH_H_
