#ifndef NBDRAID_RAID_WRITEBACK_DRAIN_PLANNER_H_
#define NBDRAID_RAID_WRITEBACK_DRAIN_PLANNER_H_

#include <cstdint>
#include <optional>

#include "absl/time/time.h"
#include "journal/format.h"
#include "raid/log/dirty_pages.h"
#include "raid/log/journal.h"
#include "raid/log/log_budget.h"
#include "raid/log/pending_rows.h"
#include "raid/state/activity.h"
#include "raid/state/environment.h"
#include "raid/state/event.h"
#include "raid/writeback/drain_demand.h"
#include "raid/writeback/drain_picker.h"
#include "raid/writeback/writeback_policy.h"

namespace nbdraid::raid {

struct DrainJob {
  DrainPicker::Pick pick;
  bool replay = false;  // Of pending rows, and not of dirty pages.
  // For its parity. With none, it is written without the log.
  std::optional<LogBudget::Reservation> room;
};

// Decides what is drained next: pending rows, then dirty data that is overdue,
// and then as much as WritebackPolicy orders. It does no I/O.
class DrainPlanner {
 public:
  DrainPlanner(const Environment& env, const Activity& activity,
               Journal& journal, LogBudget& budget, const DirtyPages& dirty,
               const PendingRows& pending, const DrainDemand& demand)
      : env_(env),
        activity_(activity),
        journal_(journal),
        budget_(budget),
        dirty_(dirty),
        pending_(pending),
        demand_(demand) {}

  // Next may have another answer.
  const Event& load_changed() const { return load_changed_; }
  // With no job to start now, it brings `wake` forward to when there may be
  // one.
  std::optional<DrainJob> Next(absl::Time now, absl::Time& wake);
  // Every job comes back, to one of these. It `took` this long for itself.
  void NoteDone(const DrainJob& job, absl::Duration took);
  void NoteFailed(const DrainJob& job);
  // Positions start afresh with a new log.
  void ForgetLog();

  // Whether someone cannot go on until more is drained.
  bool awaited() const {
    return demand_.anyone_waits() || budget_.client_waits();
  }
  uint64_t draining_pages() const { return draining_pages_; }
  const WritebackPolicy& policy() const { return policy_; }
  DrainPicker& picker() { return picker_; }

 private:
  void PickDirty(DrainPicker::Pick& pick, absl::Time now, absl::Time& wake);
  // What was logged before this is overdue.
  journal::Position Overdue(absl::Time now, absl::Time& wake);
  bool ReserveRoom(DrainJob& job);
  // Its rows may be picked again, and may still have old pages.
  void PutBack(const DrainJob& job);

  const Environment& env_;
  const Activity& activity_;
  Journal& journal_;
  LogBudget& budget_;
  const DirtyPages& dirty_;
  const PendingRows& pending_;
  const DrainDemand& demand_;
  Event load_changed_{
      env_.loop,
      {&env_.tuning.changed(), &journal_.changed(), &budget_.room_changed(),
       &budget_.room_wanted(), &dirty_.changed(), &pending_.changed(),
       &demand_.raised()}};
  WritebackPolicy policy_;
  DrainPicker picker_{env_.map, dirty_, pending_};
  uint64_t draining_pages_ = 0;
  journal::Position making_room_;
};

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_WRITEBACK_DRAIN_PLANNER_H_
