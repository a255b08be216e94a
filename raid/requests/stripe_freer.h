#ifndef NBDRAID_RAID_REQUESTS_STRIPE_FREER_H_
#define NBDRAID_RAID_REQUESTS_STRIPE_FREER_H_

#include "absl/status/status.h"
#include "io/task.h"
#include "raid/datapath/space_recorder.h"
#include "raid/log/journal.h"
#include "raid/log/log_budget.h"
#include "raid/requests/write_gate.h"
#include "raid/state/environment.h"
#include "raid/state/free_space.h"
#include "raid/stripe/byte_range.h"
#include "raid/stripe/geometry.h"
#include "raid/writeback/drain_demand.h"

namespace nbdraid::raid {

// Counts trimmed stripes as free space, whatever becomes of their content. A
// note in the log makes that as durable as a write.
class StripeFreer {
 public:
  StripeFreer(const Environment& env, Journal& journal, LogBudget& budget,
              FreeSpace& space, WriteGate& gate, const DrainDemand& demand,
              SpaceRecorder& recorder)
      : env_(env),
        journal_(journal),
        budget_(budget),
        space_(space),
        gate_(gate),
        demand_(demand),
        recorder_(recorder) {}

  io::Task<absl::Status> Free(ByteRange stripes);

 private:
  io::Task<absl::Status> FreeHeldRows(RowRange rows);
  io::Task<absl::Status> AppendNote(RowRange rows);

  const Environment& env_;
  Journal& journal_;
  LogBudget& budget_;
  FreeSpace& space_;
  WriteGate& gate_;
  const DrainDemand& demand_;
  SpaceRecorder& recorder_;
};

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_REQUESTS_STRIPE_FREER_H_
