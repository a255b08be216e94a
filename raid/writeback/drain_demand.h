#ifndef NBDRAID_RAID_WRITEBACK_DRAIN_DEMAND_H_
#define NBDRAID_RAID_WRITEBACK_DRAIN_DEMAND_H_

#include <cstdint>
#include <optional>

#include "absl/status/status.h"
#include "absl/time/time.h"
#include "io/task.h"
#include "journal/format.h"
#include "raid/log/dirty_pages.h"
#include "raid/log/journal.h"
#include "raid/log/journal_halt.h"
#include "raid/log/pending_rows.h"
#include "raid/state/environment.h"
#include "raid/state/event.h"
#include "raid/state/run_state.h"

namespace nbdraid::raid {

// Where anyone waits for dirty or pending data to reach the members. The
// Drainer does what is asked for here, whatever the policy says.
class DrainDemand {
 public:
  DrainDemand(const Environment& env, const RunState& run, Journal& journal,
              const JournalHalt& halt, const DirtyPages& dirty,
              const PendingRows& pending)
      : env_(env),
        run_(run),
        journal_(journal),
        halt_(halt),
        dirty_(dirty),
        pending_(pending) {}

  // These wait until:
  // all that is logged or held now is complete on the members;
  io::Task<absl::Status> DrainAll();
  // with writers held, nothing at all is dirty or under way;
  io::Task<absl::Status> DrainCompletely();
  // no more is dirty than the limit allows;
  io::Task<absl::Status> DrainToLimit();
  // no write is held for lack of space.
  io::Task<absl::Status> DrainHeld();
  // As DrainAll, for one who can do without: it gives nothing up, and is false
  // if the drain is not quick, or is not over by `deadline`. It needs a log.
  io::Task<bool> DrainIfQuick(absl::Time deadline);

  // A writer cannot go on until this many of the pages now dirty have gone.
  void SetShortfall(uint64_t pages);

  bool any_held() const { return pending_.out_of_space(); }
  // Whether DrainAll takes about the time of a write.
  bool all_drains_quickly() const {
    return pending_.empty() &&
           dirty_.index().pages() <= env_.tuning.cached_dirty_limit();
  }

  // The rest is for those who drain.

  const Event& raised() const { return raised_; }
  bool anyone_waits() const { return waiters_ > 0 || awaited_level_; }
  // All that was logged before this is wanted on the members.
  journal::Position requested() const { return requested_; }
  // The dirty pages that must go before everyone who waits can go on.
  uint64_t Shortfall() const;

  void NoteJobStarted() { ++jobs_; }
  void NoteJobEnded();
  // Positions start afresh with a new log.
  void ForgetLog() { requested_ = journal::Position(); }

 private:
  template <typename Pending>
  io::Task<absl::Status> WaitWhile(Pending pending);

  const Environment& env_;
  const RunState& run_;
  Journal& journal_;
  const JournalHalt& halt_;
  const DirtyPages& dirty_;
  const PendingRows& pending_;
  Event raised_{env_.loop};
  Event progress_or_failure_{
      env_.loop,
      {&env_.tuning.changed(), &run_.changed(), &journal_.changed(),
       &journal_.moved(), &halt_.changed(), &dirty_.changed(),
       &pending_.changed()}};
  int jobs_ = 0;
  int waiters_ = 0;
  int limit_waiters_ = 0;
  std::optional<uint64_t> awaited_level_;  // Of dirty pages, by a writer.
  journal::Position requested_;
};

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_WRITEBACK_DRAIN_DEMAND_H_
