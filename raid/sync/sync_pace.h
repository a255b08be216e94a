#ifndef NBDRAID_RAID_SYNC_SYNC_PACE_H_
#define NBDRAID_RAID_SYNC_SYNC_PACE_H_

#include <cstdint>

#include "absl/time/time.h"
#include "raid/state/settings.h"

namespace nbdraid::raid {

// Decides how fast a rebuild or scrub goes: never above the maximum, and while
// clients are busy for a tenth of the time, unless that is below the minimum.
class SyncPace {
 public:
  struct Step {
    absl::Time when;
    uint64_t rows = 0;
    bool alone = false;  // Only once the steps before it have ended.
  };

  explicit SyncPace(absl::Time now)
      : started_(now), older_{.time = now}, newer_{.time = now} {}

  Step Next(const SyncSettings& settings, absl::Time now,
            absl::Time last_request, uint64_t most_rows) const;
  void NoteStarted(const Step& step, absl::Time now, uint64_t rows);
  void NoteEnded(absl::Time now, absl::Duration took, uint64_t rows);

  // KiB a second over the last few seconds.
  uint64_t Speed(absl::Time now) const;

 private:
  struct Sample {
    absl::Time time;
    uint64_t rows = 0;
  };

  absl::Time started_;
  uint64_t started_rows_ = 0;
  absl::Duration took_;
  uint64_t done_rows_ = 0;
  Sample older_;
  Sample newer_;
};

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_SYNC_SYNC_PACE_H_
