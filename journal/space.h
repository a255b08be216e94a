#ifndef NBDRAID_JOURNAL_SPACE_H_
#define NBDRAID_JOURNAL_SPACE_H_

#include <cstdint>
#include <deque>
#include <optional>

#include "absl/time/time.h"
#include "journal/format.h"

namespace nbdraid::journal {

// Which part of a log is still needed. It only counts, and does no I/O.
//
// A page is pinned while recovery would need it. Pins are counted by segments,
// each a run of whole records, so the tail can move to any segment's start.
class Space {
 public:
  Space(uint64_t ring_pages, Position tail);

  Position tail() const { return tail_; }
  Position head() const { return head_; }
  uint64_t used() const { return head_ - tail_; }
  // One page always stays unused, so that a full ring is not an empty one.
  uint64_t free() const { return ring_pages_ - 1 - used(); }

  // The full position of a page between tail and head.
  Position Locate(PageRef ref) const {
    return tail_ + static_cast<uint32_t>(ref.position - tail_.value());
  }

  // Accounts for a record that has been written at the head.
  void AddRecord(uint64_t pages, absl::Time now);
  // Counts what lies before `position` to the last record, so that the tail
  // never comes to rest there.
  void SkipTo(Position position) { head_ = position; }

  // A page may be pinned only before the next Unpin or OldestNeeded after it
  // was added, or while an earlier one is pinned.
  void Pin(Position position);
  void Unpin(Position position);
  bool pinned() const { return pins_ > 0; }

  // The furthest boundary at or before every pinned page.
  Position OldestNeeded();
  // The furthest record that could be the tail: that, or the start of the
  // stretch that it is in.
  Position NextTail();
  // The same, and it stays so whatever is logged before MoveTail.
  Position ChooseTail();
  void MoveTail(Position position);

  // A stretch is a run of records that the tail passes whole or not at all.
  void BeginStretch(Position begin);
  // Moves the end of the open stretch. It may lie beyond the head.
  void ExtendStretch(Position end);
  void CloseStretch() { stretch_is_open_ = false; }
  // Where the stretch that may still be extended begins.
  std::optional<Position> open_stretch() const;
  bool StretchPassesHead() const;
  // Closes the last stretch, at the head if it went further.
  void CutStretch();
  void ForgetStretches();

  // These return boundaries: positions that no segment straddles.
  Position BoundaryAtHead();
  Position BoundaryAfter(Position position);
  // The end of what was logged at `time` or earlier, and at most 100 ms more.
  Position BoundaryAfter(absl::Time time);

  bool PinnedBefore(Position boundary) {
    return pinned() && OldestNeeded() < boundary;
  }
  // When the record at `boundary` was logged, or never if there is none yet.
  absl::Time TimeAt(Position boundary) const;

 private:
  struct Segment {
    Position start;
    absl::Time opened;
    uint64_t pins = 0;
  };

  struct Stretch {
    Position begin;
    Position end;
  };

  std::deque<Segment>::iterator SegmentAfter(Position position);

  uint64_t ring_pages_;
  uint64_t segment_pages_;
  Position tail_;
  Position head_;
  uint64_t pins_ = 0;
  bool last_is_closed_ = true;
  std::deque<Segment> segments_;
  std::deque<Stretch> stretches_;
  bool stretch_is_open_ = false;
};

}  // namespace nbdraid::journal

#endif  // NBDRAID_JOURNAL_SPACE_H_
