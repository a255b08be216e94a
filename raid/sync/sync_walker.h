#ifndef NBDRAID_RAID_SYNC_SYNC_WALKER_H_
#define NBDRAID_RAID_SYNC_SYNC_WALKER_H_

#include <cstdint>
#include <deque>
#include <memory>
#include <optional>

#include "absl/status/status.h"
#include "absl/time/time.h"
#include "io/loop.h"
#include "io/sync.h"
#include "io/task.h"
#include "raid/datapath/zero_finder.h"
#include "raid/state/activity.h"
#include "raid/state/environment.h"
#include "raid/stripe/geometry.h"
#include "raid/sync/row_retrier.h"
#include "raid/sync/row_sync.h"
#include "raid/sync/sync_job.h"
#include "raid/sync/sync_pace.h"
#include "raid/sync/sync_progress.h"
#include "raid/sync/sync_schedule.h"

namespace nbdraid::raid {

// Takes one job over the rows, a few windows at a time and at the pace that the
// settings allow. A rebuild or resync does the rows in use first.
class SyncWalker {
 public:
  // Rows that are being synced.
  struct Window {
    explicit Window(io::Loop& loop) : work(loop), began(loop.Now()) {}

    RowRange rows;
    io::TaskGroup work;
    absl::Time began;
    bool ahead = false;  // Out of turn, since its rows are in use.
  };

  // A job under way.
  struct Walk {
    SyncJob job;
    SyncPace pace;
    Row done;
    Row started;
    Row sought;  // How far it has looked for rows in use since the last save.
    RowRange data;  // No use looking for zeros here.
    absl::Time saved_at;
    bool unsaved = false;
    bool all_in_use_done = false;  // At some time.
    std::deque<std::unique_ptr<Window>> windows;
  };

  SyncWalker(const Environment& env, const Activity& activity,
             const ZeroFinder& zeros, const SyncSchedule& schedule,
             RowSync& rows, RowRetrier& retrier, SyncProgress& progress)
      : env_(env),
        activity_(activity),
        zeros_(zeros),
        schedule_(schedule),
        rows_(rows),
        retrier_(retrier),
        progress_(progress) {}

  // Returns when the job is done, fails or ceases to be due, with its progress
  // saved.
  io::Task<absl::Status> Run(SyncJob job);
  const std::optional<Walk>& walk() const { return walk_; }

 private:
  uint64_t WindowRows() const;
  io::Task<absl::Status> Step(Walk& walk);
  io::Task<> StartWindow(Walk& walk, SyncPace::Step step);
  io::Task<uint64_t> Fill(Walk& walk, Window& window, uint64_t step_rows);
  io::Task<absl::Status> SyncPatiently(const SyncJob& job, RowRange rows);
  io::Task<absl::Status> SyncZeros(const SyncJob& job, RowRange rows);
  io::Task<absl::Status> EndWindow(Walk& walk);

  const Environment& env_;
  const Activity& activity_;
  const ZeroFinder& zeros_;
  const SyncSchedule& schedule_;
  RowSync& rows_;
  RowRetrier& retrier_;
  SyncProgress& progress_;
  std::optional<Walk> walk_;
};

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_SYNC_SYNC_WALKER_H_
