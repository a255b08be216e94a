#ifndef NBDRAID_RAID_STATE_STREAM_WINDOWS_H_
#define NBDRAID_RAID_STATE_STREAM_WINDOWS_H_

#include <cstdint>
#include <deque>
#include <optional>

#include "absl/functional/function_ref.h"
#include "absl/time/time.h"
#include "io/task.h"
#include "raid/state/environment.h"
#include "raid/state/event.h"
#include "raid/stripe/geometry.h"
#include "raid/stripe/row_set.h"

namespace nbdraid::raid {

// Which rows may pass the log by now, and which have, and are not yet durable.
//
// Rows are opened in large steps, ahead of a stream: the log must hold nothing
// of them, and a recovery must know to look at them. A writer asks for that
// here, and the space keeper does it.
class StreamWindows {
 public:
  // Rows that are being opened. Those that are written meanwhile drop out.
  struct Opening {
    uint64_t number = 0;
    RowRange window;
    RowSet rows;
    absl::Time began;
    bool out_of_log = false;  // So the next save may open them.
  };

  StreamWindows(const Environment& env, const RowSet& free)
      : env_(env), free_(free) {}

  // An opening has begun or ended.
  const Event& changed() const { return changed_; }

  // For writers.

  // Whether the settings let these rows pass by, and they are open or can be.
  bool MayStream(RowRange rows) const;
  // Has them opened if that can be done soon.
  io::Task<> Open(RowRange rows);
  bool IsOpen(RowRange rows) const;
  // They are being written in some other way, or are trimmed.
  void Close(RowRange rows);

  // A write of rows that were open until it took them, from before its first
  // byte until it is complete on the members or is held for lack of space.
  void BeginWrite(RowRange rows, bool overwrites);
  void EndWrite(RowRange rows, bool complete);
  // The rows of such writes that may not be durable.
  const RowSet& unsettled() const { return unsettled_; }
  bool writing() const { return writes_ > 0; }
  const Event& write_ended() const { return write_ended_; }
  absl::Time last_use() const {
    return writing() ? env_.loop.Now() : last_use_;
  }

  // Around a flush of the members. `first_held` is as PendingRows::FirstIn.
  uint64_t BeginFlush(absl::FunctionRef<Row(RowRange)> first_held);
  void EndFlush(uint64_t flush);

  // For the keeper and the recorder.

  std::optional<Opening>& opening() { return opening_; }
  void EndOpening(bool opened);
  void CloseAll();
  bool idle() const { return open_.empty() && unsettled_.empty() && !opening_; }
  // The free rows that a recovery must look at, with those being opened.
  RowSet FreeRowsInDoubt() const;

 private:
  bool Allows(RowRange rows) const;
  void BeginOpening(RowRange window);
  uint64_t FirstWindowRows() const;

  const Environment& env_;
  const RowSet& free_;
  Event changed_{env_.loop};
  Event write_ended_{env_.loop};
  RowSet open_;
  std::deque<RowRange> windows_;  // Around open_, the oldest first.
  std::optional<Opening> opening_;
  uint64_t openings_ = 0;
  absl::Time next_opening_ = absl::InfinitePast();
  absl::Time last_use_ = absl::InfinitePast();
  uint64_t rows_since_opening_ = 0;
  int writes_ = 0;
  RowSet unsettled_;
  RowSet overwritten_;  // Of the unsettled rows.
  RowSet held_;         // Likewise.
  std::deque<RowRange> complete_;
  uint64_t settled_writes_ = 0;  // Those that have left complete_.
};

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_STATE_STREAM_WINDOWS_H_
