#ifndef NBDRAID_RAID_DATAPATH_PARITY_MAKER_H_
#define NBDRAID_RAID_DATAPATH_PARITY_MAKER_H_

#include "raid/datapath/read_errors.h"
#include "raid/state/activity.h"
#include "raid/state/device_table.h"
#include "raid/state/sync_marks.h"
#include "raid/stripe/row_batch.h"

namespace nbdraid::raid {

// The second step of a commit: computes a row's new parity by its plan.
class ParityMaker {
 public:
  ParityMaker(Counters& counters, DeviceTable& table, SyncMarks& marks,
              const ReadErrors& errors)
      : counters_(counters), table_(table), marks_(marks), errors_(errors) {}

  // Sets the row's `write`. False if the row cannot be written.
  bool AddParity(BatchRow& row, bool last_resort);
  void NoteWritten(const BatchRow& row);

 private:
  bool MayGoWithoutParity(const BatchRow& row, bool last_resort) const;

  Counters& counters_;
  DeviceTable& table_;
  SyncMarks& marks_;
  const ReadErrors& errors_;
};

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_DATAPATH_PARITY_MAKER_H_
