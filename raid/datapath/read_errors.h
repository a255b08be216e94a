#ifndef NBDRAID_RAID_DATAPATH_READ_ERRORS_H_
#define NBDRAID_RAID_DATAPATH_READ_ERRORS_H_

#include "absl/status/status.h"
#include "io/task.h"
#include "raid/log/journal.h"
#include "raid/log/journal_halt.h"
#include "raid/state/array_device.h"
#include "raid/state/device_table.h"
#include "raid/state/environment.h"
#include "raid/state/event.h"
#include "raid/state/unreadable_rows.h"
#include "raid/stripe/geometry.h"
#include "raid/stripe/row_batch.h"

namespace nbdraid::raid {

// Judges read errors: which rows they have defeated and for how long, when
// something may be given up for them, and when a member has had too many.
class ReadErrors {
 public:
  ReadErrors(const Environment& env, DeviceTable& table, Journal& journal,
             const JournalHalt& halt)
      : env_(env), table_(table), journal_(journal), halt_(halt) {}

  UnreadableRows& rows() { return rows_; }
  const UnreadableRows& rows() const { return rows_; }
  // Errors have defeated the parity of a row.
  const Event& row_failed() const { return row_failed_; }

  // A read of these rows has failed. A member that has gone is failed.
  void NoteMemberError(ArrayDevice& member, int slot, RowRange rows,
                       const absl::Status& error);
  // Notes the batch's impossible rows, and whether their devices answer at all.
  io::Task<> NoteUnreadable(RowBatch& batch);

  // Whether the errors of a row may yet go away.
  bool MayPass(Row row) const;
  // For an impossible row. Only a `last_resort` gives up on an error that has
  // lasted.
  bool MayGiveUp(const BatchRow& row, bool last_resort) const;
  // Whether so much of a sync's batch is unreadable that it looks like an
  // outage.
  bool IsOutage(RowBatch& batch) const;

 private:
  // True if the member has now had too many.
  bool Count(ArrayDevice& member, const absl::Status& error);

  const Environment& env_;
  DeviceTable& table_;
  Journal& journal_;
  const JournalHalt& halt_;
  UnreadableRows rows_;
  Event row_failed_{env_.loop};
};

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_DATAPATH_READ_ERRORS_H_
