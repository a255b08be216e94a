#ifndef NBDRAID_RAID_WRITEBACK_DRAINER_H_
#define NBDRAID_RAID_WRITEBACK_DRAINER_H_

#include "absl/time/time.h"
#include "io/sync.h"
#include "io/task.h"
#include "raid/log/journal_halt.h"
#include "raid/state/environment.h"
#include "raid/state/event.h"
#include "raid/state/run_state.h"
#include "raid/stripe/geometry.h"
#include "raid/writeback/drain_demand.h"
#include "raid/writeback/drain_planner.h"
#include "raid/writeback/drain_writer.h"

namespace nbdraid::raid {

// Runs the planner's jobs in the background, a few at a time. What fails is
// tried again, and after a few failures those who wait are told why. For read
// errors, which may pass, they wait longer.
class Drainer {
 public:
  Drainer(const Environment& env, RunState& run, JournalHalt& halt,
          DrainDemand& demand, DrainPlanner& planner, DrainWriter& writer)
      : env_(env),
        run_(run),
        halt_(halt),
        demand_(demand),
        planner_(planner),
        writer_(writer) {}

  // Until the array closes.
  io::Task<> Run();

 private:
  // Returns when to look again.
  absl::Time StartJobs();
  io::Task<> RunJob(DrainJob job);
  void NoteFailure(const DrainWriter::Outcome& outcome);

  const Environment& env_;
  RunState& run_;
  JournalHalt& halt_;
  DrainDemand& demand_;
  DrainPlanner& planner_;
  DrainWriter& writer_;
  Event may_have_work_{
      env_.loop, {&run_.changed(), &halt_.changed(), &planner_.load_changed()}};
  io::TaskGroup jobs_{env_.loop};
  int failures_ = 0;
  absl::Time failed_at_ = absl::InfinitePast();
  absl::Time failing_since_;
  bool reads_fail_ = false;  // The last failure came from read errors.
};

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_WRITEBACK_DRAINER_H_
