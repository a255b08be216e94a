#ifndef NBDRAID_RAID_ASSEMBLY_TORN_ROW_REPAIR_H_
#define NBDRAID_RAID_ASSEMBLY_TORN_ROW_REPAIR_H_

#include "absl/status/status.h"
#include "io/task.h"
#include "raid/datapath/member_reader.h"
#include "raid/datapath/row_writer.h"
#include "raid/datapath/zero_finder.h"
#include "raid/state/device_table.h"
#include "raid/state/environment.h"
#include "raid/state/free_space.h"
#include "raid/state/sync_marks.h"
#include "raid/stripe/geometry.h"
#include "raid/stripe/row_batch.h"
#include "raid/stripe/row_set.h"

namespace nbdraid::raid {

// Gives the torn rows (see TornRows) the parity of what they read as. It
// changes no data that can be read, and it can be cut off and run again.
class TornRowRepair {
 public:
  TornRowRepair(const Environment& env, DeviceTable& table, SyncMarks& marks,
                FreeSpace& space, const ZeroFinder& zeros, MemberReader& reader,
                RowWriter& writer)
      : env_(env),
        table_(table),
        marks_(marks),
        space_(space),
        zeros_(zeros),
        reader_(reader),
        writer_(writer) {}

  // The caller holds all rows. They are complete or pending on return.
  io::Task<absl::Status> Repair();

 private:
  io::Task<absl::Status> RepairSome(RowSet& left);
  io::Task<absl::Status> RepairRows(RowRange rows);
  absl::Status GiveUp(const BatchRow& row);

  const Environment& env_;
  DeviceTable& table_;
  SyncMarks& marks_;
  FreeSpace& space_;
  const ZeroFinder& zeros_;
  MemberReader& reader_;
  RowWriter& writer_;
};

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_ASSEMBLY_TORN_ROW_REPAIR_H_
