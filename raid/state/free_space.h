#ifndef NBDRAID_RAID_STATE_FREE_SPACE_H_
#define NBDRAID_RAID_STATE_FREE_SPACE_H_

#include <cstddef>
#include <cstdint>

#include "absl/status/status.h"
#include "raid/state/environment.h"
#include "raid/state/event.h"
#include "raid/state/stream_windows.h"
#include "raid/state/sync_marks.h"
#include "raid/stripe/geometry.h"
#include "raid/stripe/row_set.h"
#include "raid/stripe/row_superset.h"

namespace nbdraid::raid {

// The rows that no client has written since the array was made, or since they
// were trimmed. They are read from the members like any others. All that being
// free allows is that they may come to hold zeros, so it is always safe to
// forget that a row is free. SpaceRecorder makes this durable.
class FreeSpace {
 public:
  FreeSpace(const Environment& env, SyncMarks& marks)
      : env_(env), marks_(marks) {}

  const RowSet& rows() const { return rows_; }
  StreamWindows& windows() { return windows_; }
  const StreamWindows& windows() const { return windows_; }

  // Takes over what creation or recovery found.
  void Adopt(RowSet rows);

  // For a client's write that holds its pages, before anything is logged or
  // written. It gives RowsAreBlank if the write must wait.
  absl::Status Take(RowRange rows, bool logged);
  // For a trim that holds all pages of these rows.
  void Free(RowRange rows);

  // The log may hold writes to these, though they are free.
  const RowSet& trimmed_lately() const { return trimmed_lately_.rows(); }
  void NoteMayBeInLog(RowRange rows) { trimmed_lately_.Add(rows); }
  void NoteTrimsRetired() { trimmed_lately_ = {}; }

  // Blank rows for which a writer waits.
  RowSet& awaited() { return awaited_; }

  // Counts the changes that the row maps must show.
  uint64_t version() const { return version_; }
  uint64_t unlogged_changes() const { return unlogged_changes_; }
  void Touch();
  bool saved() const { return saved_ == version_; }
  void NoteSaved(uint64_t version) { saved_ = version; }
  // It has ceased to be saved, or a writer waits.
  const Event& wants_work() const { return wants_work_; }

  // The most ranges in any set of rows that is saved.
  size_t MostRanges() const;

 private:
  const Environment& env_;
  SyncMarks& marks_;
  Event wants_work_{env_.loop};
  RowSet rows_;
  StreamWindows windows_{env_, rows_};
  RowSuperset trimmed_lately_;
  RowSet awaited_;
  uint64_t version_ = 0;
  uint64_t saved_ = 0;
  uint64_t unlogged_changes_ = 0;
};

// See SyncMarks::blank.
absl::Status RowsAreBlank();

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_STATE_FREE_SPACE_H_
