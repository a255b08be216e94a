#ifndef NBDRAID_RAID_STATE_UNREADABLE_ROWS_H_
#define NBDRAID_RAID_STATE_UNREADABLE_ROWS_H_

#include <array>
#include <cstddef>
#include <cstdint>

#include "absl/container/btree_map.h"
#include "absl/time/time.h"
#include "raid/stripe/geometry.h"
#include "raid/stripe/slot_set.h"

namespace nbdraid::raid {

// Rows in which read errors have defeated the parity, and for how long. Nothing
// is given up for such an error until it has lasted.
class UnreadableRows {
 public:
  static constexpr int kPatienceSeconds = 15;
  static constexpr size_t kMostRows = 65536;

  enum class Outlook : uint8_t {
    kNoError,
    kDeviceSilent,  // It reads nothing at all, so its sectors may be sound.
    kMayPass,
    kHasLasted,
  };

  struct Entry {
    SlotSet slots;  // Empty if the row only needs another look.
    Outlook outlook = Outlook::kNoError;
    absl::Duration failing_for;
    absl::Time last_try;
  };

  bool empty() const { return rows_.empty(); }
  const absl::btree_map<Row, Entry>& rows() const { return rows_; }
  Outlook OutlookOf(Row row) const;
  // Whether any error has neither passed nor lasted.
  bool AnyUnsettled() const;

  // Whether reads of `slot` fail in any of `rows`.
  bool FailsIn(RowRange rows, int slot) const;
  bool FailsAnywhere(int slot) const { return failing_rows_[slot] > 0; }

  void NoteFailure(Row row, SlotSet slots, bool device_answers, absl::Time now);
  // These slots have been read or written. The row stays, for another look.
  void NoteGood(RowRange rows, SlotSet slots);
  void Add(Row row) { EntryOf(row); }
  void Erase(Row row);

 private:
  Entry& EntryOf(Row row);
  void SetSlots(Entry& entry, SlotSet slots);

  absl::btree_map<Row, Entry> rows_;
  std::array<uint32_t, kMaxMembers> failing_rows_{};  // By slot.
};

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_STATE_UNREADABLE_ROWS_H_
