#ifndef NBDRAID_RAID_REQUESTS_STRIPE_ZEROER_H_
#define NBDRAID_RAID_REQUESTS_STRIPE_ZEROER_H_

#include "absl/status/status.h"
#include "io/sync.h"
#include "io/task.h"
#include "raid/datapath/row_zeroer.h"
#include "raid/datapath/unlogged_zeroer.h"
#include "raid/log/journal.h"
#include "raid/requests/write_gate.h"
#include "raid/state/device_table.h"
#include "raid/state/environment.h"
#include "raid/stripe/byte_range.h"
#include "raid/stripe/geometry.h"
#include "raid/writeback/drain_demand.h"
#include "raid/writeback/reclaimer.h"

namespace nbdraid::raid {

// Zeroes whole stripes without logging them, once the log is emptied of older
// data.
class StripeZeroer {
 public:
  StripeZeroer(const Environment& env, const DeviceTable& table,
               const Journal& journal, WriteGate& gate, DrainDemand& demand,
               Reclaimer& reclaimer, UnloggedZeroer& zeroer)
      : env_(env),
        table_(table),
        journal_(journal),
        gate_(gate),
        demand_(demand),
        reclaimer_(reclaimer),
        zeroer_(zeroer) {}

  // Whether these are enough stripes to be worth that.
  bool IsLarge(ByteRange stripes) const;
  bool members_are_slow() const { return MembersZeroSlowly(table_); }

  io::Task<absl::Status> Zero(ByteRange stripes, ZeroPurpose purpose);

 private:
  io::Task<absl::Status> ZeroHeldRows(RowRange rows, ZeroPurpose purpose);

  const Environment& env_;
  const DeviceTable& table_;
  const Journal& journal_;
  WriteGate& gate_;
  DrainDemand& demand_;
  Reclaimer& reclaimer_;
  UnloggedZeroer& zeroer_;
  io::Semaphore turn_{env_.loop, 1};  // The superblocks hold one range.
};

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_REQUESTS_STRIPE_ZEROER_H_
