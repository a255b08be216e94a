#ifndef NBDRAID_RAID_DATAPATH_MEMBER_READER_H_
#define NBDRAID_RAID_DATAPATH_MEMBER_READER_H_

#include <span>

#include "absl/status/status.h"
#include "io/task.h"
#include "raid/datapath/member_writer.h"
#include "raid/datapath/read_errors.h"
#include "raid/log/pending_rows.h"
#include "raid/state/device_table.h"
#include "raid/state/environment.h"
#include "raid/state/run_state.h"
#include "raid/state/sync_marks.h"
#include "raid/stripe/row_batch.h"
#include "raid/stripe/slot_set.h"

namespace nbdraid::raid {

// Gets the content of rows: from the members, from the pending rows, or from
// parity. Callers hold the rows' lock.
class MemberReader {
 public:
  MemberReader(const Environment& env, const RunState& run,
               const DeviceTable& table, const SyncMarks& marks,
               PendingRows& pending, ReadErrors& errors, MemberWriter& writer)
      : env_(env),
        run_(run),
        table_(table),
        marks_(marks),
        pending_(pending),
        errors_(errors),
        writer_(writer) {}

  // Plans each row from its facts and brings into `before` what the plan needs,
  // planning again around reads that fail. A block that could not be read and
  // has been recovered is rewritten. Rows end up kImpossible where nothing
  // works, and are then noted in ReadErrors.
  io::Task<absl::Status> Fetch(RowBatch& batch);
  // The slots whose content cannot be had directly. Pending data can, even if
  // its block is listed as bad.
  SlotSet Unreadable(const BatchRow& row) const;

 private:
  // Plans the rows, and says whether any has something to read.
  bool Plan(RowBatch& batch);
  io::Task<> ReadRun(int slot, std::span<BatchRow> rows);
  io::Task<> ReadPending(int slot, BatchRow& row);
  void Complete(BatchRow& row) const;
  void VerifyIfTorn(BatchRow& row, SlotSet recovered) const;
  io::Task<> Rewrite(RowBatch& batch);

  const Environment& env_;
  const RunState& run_;
  const DeviceTable& table_;
  const SyncMarks& marks_;
  PendingRows& pending_;
  ReadErrors& errors_;
  MemberWriter& writer_;
};

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_DATAPATH_MEMBER_READER_H_
