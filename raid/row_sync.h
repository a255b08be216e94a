#ifndef NBDRAID_RAID_ROW_SYNC_H_
#define NBDRAID_RAID_ROW_SYNC_H_

#include <cstdint>
#include <vector>

#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "raid/backlog.h"
#include "raid/context.h"
#include "raid/journal.h"
#include "raid/members.h"
#include "raid/stripe_cache.h"

namespace nbdraid::raid {

struct SyncJob {
  bool operator==(const SyncJob&) const = default;

  SyncAction action = SyncAction::kIdle;
  std::vector<ComponentPtr> targets;  // Of a rebuild.
  uint64_t generation = 0;  // Tells this job from the next of its kind.
};

// Whether the user asked for it.
inline bool IsScrub(SyncAction action) {
  return action == SyncAction::kCheck || action == SyncAction::kRepair ||
         action == SyncAction::kMend;
}
// Whether it rewrites a row that does not match.
inline bool Repairs(SyncAction action) {
  return action == SyncAction::kResync || action == SyncAction::kRepair ||
         action == SyncAction::kMend;
}

// Rebuilds or scrubs some rows, under their lock.
class RowSync {
 public:
  RowSync(Context& context, Roster& roster, Journal& journal,
          StripeCache& cache, Backlog& backlog, Members& members)
      : context_(context),
        roster_(roster),
        journal_(journal),
        cache_(cache),
        backlog_(backlog),
        members_(members) {}

  // A row that is unreadable is left to Context::unreadable, and what it would
  // have given is listed as bad. Where that would be a waste, as when a whole
  // device is away, the answer is Aborted: try again later. A job with no
  // action only mends listed blocks.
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
  // True if data was changed, and the parity is now right.
  bool Blame(SyncAction action, BatchRow& row, SlotSet wrong,
             std::span<Page> computed);
  void NoteScrubbed(SyncAction action, const BatchRow& row);
  bool MayPass(const BatchRow& row) const;
  bool ShouldWait(RowBatch& batch) const;
  // The slots that may not be written without the log.
  SlotSet Withheld(const BatchRow& row) const;
  void NoteSuspect(const BatchRow& row, int slot);
  void NoteMended(const BatchRow& row, int slot);

  Context& context_;
  Roster& roster_;
  Journal& journal_;
  StripeCache& cache_;
  Backlog& backlog_;
  Members& members_;
  uint64_t mismatched_rows_ = 0;
  bool has_rewritten_ = false;
};

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_ROW_SYNC_H_
