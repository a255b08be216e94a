#ifndef NBDRAID_RAID_WRITEBACK_ADMISSION_H_
#define NBDRAID_RAID_WRITEBACK_ADMISSION_H_

#include <cstdint>

#include "absl/status/status.h"
#include "absl/time/time.h"
#include "io/sync.h"
#include "io/task.h"
#include "raid/log/dirty_pages.h"
#include "raid/log/journal.h"
#include "raid/state/activity.h"
#include "raid/state/environment.h"
#include "raid/state/event.h"
#include "raid/state/run_state.h"
#include "raid/writeback/drain_demand.h"
#include "raid/writeback/writeback_policy.h"

namespace nbdraid::raid {

// Lets writes make pages dirty, first come first served, within the limit.
class Admission {
 public:
  Admission(const Environment& env, const RunState& run, Counters& counters,
            const Journal& journal, const DirtyPages& dirty,
            DrainDemand& demand, const WritebackPolicy& policy)
      : env_(env),
        run_(run),
        counters_(counters),
        journal_(journal),
        dirty_(dirty),
        demand_(demand),
        policy_(policy) {}

  // False where writes must go through: by the settings, or while more is dirty
  // than the limit allows, as after a recovery.
  bool open() const;
  // Waits until `pages` more may be dirty. Call Release once they are, or have
  // failed.
  io::Task<absl::Status> Admit(uint64_t pages, absl::Time paced_until);
  void Release(uint64_t pages);

 private:
  // Slows writers to the members' speed, but holds none beyond `deadline`.
  io::Task<> Pace(uint64_t pages, absl::Time deadline);
  uint64_t Shortfall(uint64_t pages) const;

  const Environment& env_;
  const RunState& run_;
  Counters& counters_;
  const Journal& journal_;
  const DirtyPages& dirty_;
  DrainDemand& demand_;
  const WritebackPolicy& policy_;
  Event room_or_failure_{env_.loop,
                         {&env_.tuning.changed(), &run_.changed(),
                          &journal_.changed(), &dirty_.changed()}};
  io::Semaphore queue_{env_.loop, 1};
  uint64_t admitted_ = 0;
  uint64_t admitted_in_bucket_ = 0;  // Rows, at most.
  absl::Time next_admission_ = absl::InfinitePast();
};

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_WRITEBACK_ADMISSION_H_
