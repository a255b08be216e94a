#ifndef NBDRAID_RAID_ROW_SYNC_H_
#define NBDRAID_RAID_ROW_SYNC_H_

#include <cstdint>
#include <vector>

#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "raid/backlog.h"
#include "raid/context.h"
#include "raid/members.h"
#include "raid/stripe_cache.h"

namespace nbdraid::raid {

struct SyncJob {
  bool operator==(const SyncJob&) const = default;

  SyncAction action = SyncAction::kIdle;
  std::vector<ComponentPtr> targets;  // Of a rebuild.
  uint64_t generation = 0;  // Tells this job from the next of its kind.
};

// Rebuilds or scrubs some rows, under their lock.
class RowSync {
 public:
  RowSync(Context& context, Roster& roster, StripeCache& cache,
          Backlog& backlog, Members& members)
      : context_(context),
        roster_(roster),
        cache_(cache),
        backlog_(backlog),
        members_(members) {}

  io::Task<absl::Status> Sync(const SyncJob& job, RowRange rows);
  // The quick way, for any number of rows that read as zeros on every member.
  // False, with nothing done, if they do not.
  io::Task<absl::StatusOr<bool>> SyncZeros(const SyncJob& job, RowRange rows);

  uint64_t mismatched_rows() const { return mismatched_rows_; }
  void ForgetMismatches() { mismatched_rows_ = 0; }
  // Whether a resync or a repair has ever changed a row.
  bool has_rewritten() const { return has_rewritten_; }

 private:
  io::Task<absl::Status> Rebuild(const SyncJob& job, RowBatch& batch);
  io::Task<absl::Status> Scrub(SyncAction action, RowBatch& batch);
  void ScrubRow(SyncAction action, BatchRow& row, std::span<Page> computed);
  void MendData(BatchRow& row, int slot);
  void NoteMended(const BatchRow& row, int slot);

  Context& context_;
  Roster& roster_;
  StripeCache& cache_;
  Backlog& backlog_;
  Members& members_;
  uint64_t mismatched_rows_ = 0;
  bool has_rewritten_ = false;
};

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_ROW_SYNC_H_
