#ifndef NBDRAID_RAID_DRAINER_H_
#define NBDRAID_RAID_DRAINER_H_

#include <cstdint>
#include <memory>
#include <optional>
#include <vector>

#include "absl/status/status.h"
#include "absl/time/time.h"
#include "io/sync.h"
#include "raid/committer.h"
#include "raid/context.h"
#include "raid/drain_picker.h"
#include "raid/writeback_policy.h"

namespace nbdraid::raid {

// Moves dirty pages and the backlog to the members in the background. It needs
// no memory or log space that a client could hold. What fails is tried again,
// and after a few failures those who wait are told why. For read errors, which
// may pass, they wait longer.
class Drainer {
 public:
  Drainer(Context& context, Roster& roster, Journal& journal, DirtyPages& dirty,
          Backlog& backlog, Committer& committer)
      : context_(context),
        roster_(roster),
        journal_(journal),
        dirty_(dirty),
        backlog_(backlog),
        committer_(committer),
        picker_(context.geometry, dirty, backlog),
        jobs_(context.loop) {}

  io::Task<> Run();

  // These wait, whatever the policy says. Until:
  // all that is logged or held now is complete on the members;
  io::Task<absl::Status> DrainAll();
  // with writers held, nothing at all is dirty or under way;
  io::Task<absl::Status> DrainCompletely();
  // no more is dirty than the limit allows;
  io::Task<absl::Status> DrainToLimit();
  // no write is held for lack of space.
  io::Task<absl::Status> DrainHeld();

  // A writer cannot go on until this many of the pages now dirty have gone.
  void SetShortfall(uint64_t pages);
  void NoteLogged(journal::Position position) { picker_.Reconsider(position); }
  // Positions start afresh with a new log.
  void ForgetLog();

  // From now on nothing is given up: it can stay in the log for the next start.
  void NoteStopping() { stopping_ = true; }

  // What only the log has, while the journal is halted.
  const std::vector<ByteRange>& stranded() const { return stranded_; }
  const WritebackPolicy& policy() const { return policy_; }
  uint64_t draining_pages() const { return draining_pages_; }

 private:
  struct Job {
    DrainPicker::Pick pick;
    bool replay = false;
    std::optional<Journal::Room> room;
  };

  template <typename Pending>
  io::Task<absl::Status> WaitWhile(Pending pending);

  // Returns when to look again.
  absl::Time StartJobs();
  void PickDirty(DrainPicker::Pick& pick, absl::Time now, absl::Time& wake);
  // What was logged before this is overdue.
  journal::Position Overdue(absl::Time now, absl::Time& wake);
  bool ReserveRoom(Job& job);
  io::Task<> RunJob(Job job);
  io::Task<absl::Status> Write(RowBatch& batch, const Job& job);
  bool NeedsFailedJournal() const;
  void Halt();
  bool Awaited() const;
  void NoteFailure(const absl::Status& error, bool from_read_errors);

  Context& context_;
  Roster& roster_;
  Journal& journal_;
  DirtyPages& dirty_;
  Backlog& backlog_;
  Committer& committer_;
  WritebackPolicy policy_;
  DrainPicker picker_;
  io::TaskGroup jobs_;

  uint64_t draining_pages_ = 0;
  std::optional<uint64_t> awaited_level_;  // Of dirty pages, by that writer.
  int waiters_ = 0;
  int limit_waiters_ = 0;
  journal::Position requested_;
  journal::Position making_room_;
  int failures_ = 0;
  absl::Time failed_at_ = absl::InfinitePast();
  absl::Time failing_since_;
  bool reads_fail_ = false;  // The last failure came from read errors.
  bool stopping_ = false;
  bool wrote_unlogged_ = false;  // Since the journal failed.
  std::vector<ByteRange> stranded_;
};

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_DRAINER_H_
