#ifndef NBDRAID_RAID_MEMBERS_H_
#define NBDRAID_RAID_MEMBERS_H_

#include <cstdint>
#include <span>
#include <vector>

#include "absl/status/status.h"
#include "io/task.h"
#include "raid/backlog.h"
#include "raid/context.h"
#include "raid/recorder.h"
#include "raid/roster.h"
#include "raid/row_batch.h"

namespace nbdraid::raid {

// I/O on the members' data areas. A member that fails a write or a flush is
// failed, and the call succeeds once the superblocks say so, as long as the
// array stands. Lack of space fails only the call. Callers hold the rows' lock.
class Members {
 public:
  struct Survey {
    Row end;            // What follows holds up to here.
    bool zero = false;  // Every slot reads as zeros.
    bool hole = false;
  };

  Members(Context& context, Roster& roster, Recorder& recorder,
          Backlog& backlog)
      : context_(context),
        roster_(roster),
        recorder_(recorder),
        backlog_(backlog) {}

  // Plans each row from its facts and brings into `before` what the plan needs,
  // planning again around reads that fail. A block that could not be read and
  // has been recovered is rewritten. Rows end up kImpossible where nothing
  // works, and are then noted in Context::unreadable.
  io::Task<absl::Status> Fetch(RowBatch& batch);

  // Writes each row's `write` pages to their slots, or only to one component.
  io::Task<absl::Status> Write(RowBatch& batch);
  io::Task<absl::Status> WriteTo(std::vector<ComponentPtr> targets,
                                 RowBatch& batch);
  io::Task<absl::Status> Zero(std::vector<ComponentPtr> targets, RowRange rows,
                              bool may_deallocate);
  io::Task<absl::Status> Flush();
  // Takes any component, and leaves it to the caller to record a failure.
  io::Task<> FlushOrFail(ComponentPtr component);

  // The slots whose content cannot be had directly. Data in the backlog can,
  // even if its block is listed as bad.
  SlotSet Unreadable(const BatchRow& row) const;

  // Lists the row's parity as bad, so that nothing is recovered from it.
  bool DisownParity(const BatchRow& row);

  // Describes a non-empty prefix of `rows`.
  io::Task<Survey> Describe(RowRange rows);

 private:
  // Plans the rows, and says whether any has something to read.
  bool Plan(RowBatch& batch);
  io::Task<> ReadRun(int slot, std::span<BatchRow> rows);

  io::Task<> ReadFromBacklog(int slot, BatchRow& row);
  void Complete(BatchRow& row) const;
  io::Task<> NoteUnreadable(RowBatch& batch);
  io::Task<> Rewrite(RowBatch& batch);
  io::Task<absl::Status> WriteRun(ComponentPtr member, int slot,
                                  std::span<BatchRow> rows);
  io::Task<absl::Status> ZeroRun(ComponentPtr member, RowRange rows,
                                 bool may_deallocate);
  io::Task<absl::Status> AfterWrite(Component& member, RowRange rows,
                                    absl::Status status);

  io::Task<absl::Status> Settle(io::TaskGroup& requests);

  Context& context_;
  Roster& roster_;
  Recorder& recorder_;
  Backlog& backlog_;
};

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_MEMBERS_H_
