#ifndef NBDRAID_RAID_WRITEBACK_RECLAIMER_H_
#define NBDRAID_RAID_WRITEBACK_RECLAIMER_H_

#include <cstdint>

#include "absl/status/status.h"
#include "io/sync.h"
#include "io/task.h"
#include "raid/datapath/space_recorder.h"
#include "raid/log/journal.h"
#include "raid/log/log_budget.h"
#include "raid/state/environment.h"
#include "raid/state/event.h"
#include "raid/state/run_state.h"
#include "raid/stripe/geometry.h"

namespace nbdraid::raid {

// Moves the log's tail past what is no longer needed.
//
// This is the only way that rows leave the log. We flush no real row: Linux
// may replay an older version of a row and then let a flush entry cancel the
// newer one.
class Reclaimer {
 public:
  Reclaimer(const Environment& env, RunState& run, Journal& journal,
            LogBudget& budget, SpaceRecorder& recorder)
      : env_(env),
        run_(run),
        journal_(journal),
        budget_(budget),
        recorder_(recorder) {}

  io::Task<> Run();

  // Flushes the members, and moves the tail as far as the pins allow.
  io::Task<absl::Status> Reclaim();

  // Keeps the tail and the head still, given that no one else appends.
  io::Task<io::Semaphore::Permit> Pause() { return turn_.Acquire(); }
  // Begins a new, empty log where this one ends. The caller has paused, and
  // nothing is pinned.
  io::Task<absl::Status> Restart();

 private:
  uint64_t Reclaimable() const;

  const Environment& env_;
  RunState& run_;
  Journal& journal_;
  LogBudget& budget_;
  SpaceRecorder& recorder_;
  Event may_have_work_{env_.loop,
                       {&run_.changed(), &journal_.changed(), &journal_.moved(),
                        &budget_.room_wanted()}};
  io::Semaphore turn_{env_.loop, 1};
};

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_WRITEBACK_RECLAIMER_H_
