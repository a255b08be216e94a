#ifndef NBDRAID_RAID_DATAPATH_PARITY_MAKER_H_
#define NBDRAID_RAID_DATAPATH_PARITY_MAKER_H_

#include "io/task.h"
#include "raid/datapath/read_errors.h"
#include "raid/state/activity.h"
#include "raid/state/device_table.h"
#include "raid/state/environment.h"
#include "raid/state/sync_marks.h"
#include "raid/stripe/row_batch.h"

namespace nbdraid::raid {

// The second step of a commit: computes each row's new parity by its plan.
class ParityMaker {
 public:
  ParityMaker(const Environment& env, Counters& counters, DeviceTable& table,
              SyncMarks& marks, const ReadErrors& errors)
      : env_(env),
        counters_(counters),
        table_(table),
        marks_(marks),
        errors_(errors) {}

  // Sets each row's `write`, and the batch's `checksums` if they are wanted.
  // False if
  // some cannot be written.
  io::Task<bool> AddParity(RowBatch& batch, bool last_resort,
                           bool with_checksums);
  void NoteWritten(const BatchRow& row);

 private:
  // Everything but the arithmetic.
  bool Prepare(BatchRow& row, bool last_resort);
  bool MayGoWithoutParity(const BatchRow& row, bool last_resort) const;

  const Environment& env_;
  Counters& counters_;
  DeviceTable& table_;
  SyncMarks& marks_;
  const ReadErrors& errors_;
};

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_DATAPATH_PARITY_MAKER_H_
