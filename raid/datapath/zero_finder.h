#ifndef NBDRAID_RAID_DATAPATH_ZERO_FINDER_H_
#define NBDRAID_RAID_DATAPATH_ZERO_FINDER_H_

#include "io/task.h"
#include "raid/log/pending_rows.h"
#include "raid/state/device_table.h"
#include "raid/state/sync_marks.h"
#include "raid/stripe/geometry.h"

namespace nbdraid::raid {

struct RowExtent {
  Row end;            // What follows holds up to here.
  bool zero = false;  // Every slot reads as zeros.
  bool hole = false;
};

// Finds rows that read as zeros, by asking the members where their holes are.
class ZeroFinder {
 public:
  ZeroFinder(const DeviceTable& table, const SyncMarks& marks,
             const PendingRows& pending)
      : table_(table), marks_(marks), pending_(pending) {}

  // Describes a non-empty prefix of `rows`.
  io::Task<RowExtent> Describe(RowRange rows) const;

 private:
  const DeviceTable& table_;
  const SyncMarks& marks_;
  const PendingRows& pending_;
};

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_DATAPATH_ZERO_FINDER_H_
