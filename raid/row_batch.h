#ifndef NBDRAID_RAID_ROW_BATCH_H_
#define NBDRAID_RAID_ROW_BATCH_H_

#include <cstddef>
#include <span>
#include <vector>

#include "raid/geometry.h"
#include "raid/page.h"
#include "raid/plan.h"

namespace nbdraid::raid {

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
  RowBatch(const Geometry& geometry, std::span<const RowRange> ranges);
  RowBatch(const Geometry& geometry, RowRange range)
      : RowBatch(geometry, {&range, 1}) {}
  RowBatch(const RowBatch&) = delete;
  RowBatch& operator=(const RowBatch&) = delete;

  std::span<const RowRange> ranges() const { return ranges_; }
  std::span<BatchRow> rows() { return rows_; }
  // The row must be in the batch.
  BatchRow& operator[](Row row);

 private:
  RowRanges ranges_;
  std::vector<BatchRow> rows_;
  std::vector<Page> pages_;
};

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_ROW_BATCH_H_
