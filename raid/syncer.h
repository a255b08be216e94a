#ifndef NBDRAID_RAID_SYNCER_H_
#define NBDRAID_RAID_SYNCER_H_

#include <cstdint>
#include <deque>
#include <memory>
#include <optional>

#include "absl/status/status.h"
#include "io/sync.h"
#include "raid/context.h"
#include "raid/drainer.h"
#include "raid/reclaimer.h"
#include "raid/recorder.h"
#include "raid/row_sync.h"
#include "raid/sync_pace.h"

namespace nbdraid::raid {

// Walks the rows in the background for whichever is due, in this order: a
// rebuild, a resync, a scrub. It saves how far a rebuild or resync has come.
// Rows that were unreadable are tried again before a job ends, and between
// jobs.
class Syncer {
 public:
  Syncer(Context& context, Roster& roster, Recorder& recorder, Journal& journal,
         StripeCache& cache, Backlog& backlog, Members& members,
         Drainer& drainer, Reclaimer& reclaimer)
      : context_(context),
        roster_(roster),
        recorder_(recorder),
        journal_(journal),
        members_(members),
        drainer_(drainer),
        reclaimer_(reclaimer),
        rows_(context, roster, journal, cache, backlog, members) {}

  io::Task<> Run();

  io::Task<absl::Status> SetAction(SyncAction action);
  void set_frozen(bool frozen) { frozen_ = frozen; }
  // Stops the job, with its position saved, until Resume.
  io::Task<> Suspend();
  void Resume();

  SyncStatus Status() const;

 private:
  // Rows that are being synced.
  struct Window {
    explicit Window(io::Loop& loop) : work(loop), began(loop.Now()) {}

    RowRange rows;
    io::TaskGroup work;
    absl::Time began;
  };

  // A job under way.
  struct Walk {
    SyncJob job;
    SyncPace pace;
    Row done;
    Row started;
    Row saved;
    bool settled = false;  // All is done, and no error may yet pass.
    Row data_until;        // No use looking for zeros before here.
    absl::Time saved_at;
    std::deque<std::unique_ptr<Window>> windows;
  };

  bool MaySync() const;
  SyncJob DueJob() const;
  bool IsDue(const SyncJob& job) const { return MaySync() && job == DueJob(); }
  Row FirstRow(const SyncJob& job) const;
  Row LastAllowed() const;
  Row FirstThatNeeds(const SyncJob& job, RowRange rows) const;
  uint64_t WindowRows() const;
  io::Task<> WaitUntilJobIsDue();

  io::Task<absl::Status> RunJob(Walk& walk);
  io::Task<absl::Status> Step(Walk& walk);
  io::Task<> StartWindow(Walk& walk, SyncPace::Step step);
  io::Task<absl::Status> SyncPatiently(const SyncJob& job, RowRange rows);
  // Waits before another try. False if the job is no longer due.
  io::Task<bool> Pause(const SyncJob& job);
  io::Task<> Settle(Walk& walk);
  io::Task<> RetryUnreadable(const SyncJob& job);
  absl::Time NextRetry();
  io::Task<> RetryWhileIdle();
  io::Task<absl::Status> SyncZeros(const SyncJob& job, RowRange rows);
  io::Task<absl::Status> EndWindow(Walk& walk);
  io::Task<absl::Status> RetireOldParity(SyncAction action);
  io::Task<absl::Status> RetireLog(journal::Position end);
  io::Task<absl::Status> Save(Walk& walk);

  Context& context_;
  Roster& roster_;
  Recorder& recorder_;
  Journal& journal_;
  Members& members_;
  Drainer& drainer_;
  Reclaimer& reclaimer_;
  RowSync rows_;

  bool frozen_ = false;
  bool suspended_ = false;
  SyncAction requested_ = SyncAction::kIdle;
  uint64_t requests_ = 0;
  std::optional<Walk> walk_;
  SyncAction last_action_ = SyncAction::kIdle;
  uint64_t runs_ = 0;
  bool retrying_ = false;
  absl::Time next_retry_ = absl::InfiniteFuture();
  absl::Duration between_retries_;
};

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_SYNCER_H_
