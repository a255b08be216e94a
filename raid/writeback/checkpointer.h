#ifndef NBDRAID_RAID_WRITEBACK_CHECKPOINTER_H_
#define NBDRAID_RAID_WRITEBACK_CHECKPOINTER_H_

#include "absl/status/status.h"
#include "io/task.h"
#include "journal/format.h"
#include "raid/datapath/member_writer.h"
#include "raid/log/journal.h"
#include "raid/state/run_state.h"
#include "raid/writeback/drain_demand.h"
#include "raid/writeback/reclaimer.h"

namespace nbdraid::raid {

// Takes data all the way out of the log: drains it, and then moves the tail.
class Checkpointer {
 public:
  Checkpointer(const RunState& run, const Journal& journal, DrainDemand& demand,
               Reclaimer& reclaimer, MemberWriter& writer)
      : run_(run),
        journal_(journal),
        demand_(demand),
        reclaimer_(reclaimer),
        writer_(writer) {}

  // On return, all that was logged at the call is durable on the members.
  io::Task<absl::Status> Checkpoint();
  // On return, no replay can see what was logged before `end`.
  io::Task<absl::Status> Retire(journal::Position end);

 private:
  const RunState& run_;
  const Journal& journal_;
  DrainDemand& demand_;
  Reclaimer& reclaimer_;
  MemberWriter& writer_;
};

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_WRITEBACK_CHECKPOINTER_H_
