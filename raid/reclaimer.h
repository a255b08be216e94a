#ifndef NBDRAID_RAID_RECLAIMER_H_
#define NBDRAID_RAID_RECLAIMER_H_

#include "absl/status/status.h"
#include "absl/time/time.h"
#include "io/sync.h"
#include "raid/context.h"
#include "raid/journal.h"
#include "raid/members.h"
#include "raid/recorder.h"

namespace nbdraid::raid {

// Moves the log's tail past what is no longer needed.
//
// This is the only way that rows leave the log. We flush no real row: Linux
// may replay an older version of a row and then let a flush entry cancel the
// newer one.
class Reclaimer {
 public:
  Reclaimer(Context& context, Roster& roster, Recorder& recorder,
            Journal& journal, Members& members)
      : context_(context),
        roster_(roster),
        recorder_(recorder),
        journal_(journal),
        members_(members),
        turn_(context.loop, 1) {}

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

  Context& context_;
  Roster& roster_;
  Recorder& recorder_;
  Journal& journal_;
  Members& members_;
  io::Semaphore turn_;
};

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_RECLAIMER_H_
