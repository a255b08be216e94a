#ifndef NBDRAID_RAID_REQUESTS_WRITE_GATE_H_
#define NBDRAID_RAID_REQUESTS_WRITE_GATE_H_

#include <cstdint>

#include "absl/functional/function_ref.h"
#include "absl/status/status.h"
#include "io/task.h"
#include "raid/log/journal.h"
#include "raid/log/journal_halt.h"
#include "raid/state/activity.h"
#include "raid/state/array_locks.h"
#include "raid/state/environment.h"
#include "raid/state/event.h"
#include "raid/state/run_state.h"
#include "raid/state/sync_marks.h"
#include "raid/stripe/geometry.h"

namespace nbdraid::raid {

// Lets clients' changes in, one at a time for each page, and keeps them waiting
// while the journal is suspended.
class WriteGate {
 public:
  WriteGate(const Environment& env, const RunState& run, ArrayLocks& locks,
            Activity& activity, const Journal& journal, const JournalHalt& halt,
            const SyncMarks& marks)
      : env_(env),
        run_(run),
        locks_(locks),
        activity_(activity),
        journal_(journal),
        halt_(halt),
        marks_(marks) {}

  // Calls `change` with the pages held and the array open to writes. If the
  // journal fails under it, it is called again once the array can do without.
  // So it is if it meets blank rows, once they have been zeroed.
  io::Task<absl::Status> ChangePages(
      ArrayPage first, uint64_t pages,
      absl::FunctionRef<io::Task<absl::Status>()> change);
  io::Task<absl::Status> WaitWhileJournalIsSuspended();

 private:
  io::Task<absl::Status> WaitForZeroing();

  const Environment& env_;
  const RunState& run_;
  ArrayLocks& locks_;
  Activity& activity_;
  const Journal& journal_;
  const JournalHalt& halt_;
  const SyncMarks& marks_;
  Event resumed_or_failure_{env_.loop,
                            {&run_.changed(), &journal_.changed(),
                             &halt_.changed(), &marks_.changed()}};
};

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_REQUESTS_WRITE_GATE_H_
