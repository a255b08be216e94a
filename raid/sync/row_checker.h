#ifndef NBDRAID_RAID_SYNC_ROW_CHECKER_H_
#define NBDRAID_RAID_SYNC_ROW_CHECKER_H_

#include <cstdint>
#include <functional>
#include <span>
#include <utility>

#include "raid/log/journal.h"
#include "raid/state/device_table.h"
#include "raid/state/environment.h"
#include "raid/state/sync_marks.h"
#include "raid/stripe/page.h"
#include "raid/stripe/row_batch.h"
#include "raid/stripe/slot_set.h"
#include "raid/sync/sync_status.h"

namespace nbdraid::raid {

// Compares a row with its parity, and decides what is rewritten and whose fault
// it is. It does no I/O.
class RowChecker {
 public:
  RowChecker(const Environment& env, const DeviceTable& table, SyncMarks& marks,
             const Journal& journal)
      : env_(env), table_(table), marks_(marks), journal_(journal) {}

  // Sets the row's `write`. `computed` is room for a row of pages.
  void Check(SyncAction action, BatchRow& row, std::span<Page> computed);
  // The row's `write` pages have been written, or may have been.
  void NoteWritten(SyncAction action, const BatchRow& row, bool complete);

  uint64_t mismatched_rows() const { return mismatched_rows_; }
  void ForgetMismatches() { mismatched_rows_ = 0; }
  // As Array::OnDataMended.
  void OnDataMended(std::function<void(uint64_t, uint64_t)> listener) {
    data_mended_ = std::move(listener);
  }

 private:
  // True if data was changed, and the parity is now right.
  bool Blame(SyncAction action, BatchRow& row, SlotSet wrong,
             std::span<Page> computed);
  void NoteSuspect(const BatchRow& row, int slot);
  void NoteMended(const BatchRow& row, int slot);

  const Environment& env_;
  const DeviceTable& table_;
  SyncMarks& marks_;
  const Journal& journal_;
  uint64_t mismatched_rows_ = 0;
  std::function<void(uint64_t, uint64_t)> data_mended_;
};

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_SYNC_ROW_CHECKER_H_
