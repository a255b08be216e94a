#ifndef NBDRAID_JOURNAL_WRITER_H_
#define NBDRAID_JOURNAL_WRITER_H_

#include <array>
#include <coroutine>
#include <cstdint>
#include <deque>
#include <span>
#include <vector>

#include "absl/status/status.h"
#include "absl/time/time.h"
#include "io/block_device.h"
#include "io/sync.h"
#include "journal/format.h"
#include "journal/ring.h"
#include "journal/space.h"

namespace nbdraid::journal {

// An entry to log and its pages. Appending fills in `entry.pages`.
struct Item {
  Entry entry;
  std::array<const std::byte*, 2> content{};
};

// Appends to a log with group commit: appends that arrive together share meta
// pages, one write and one flush. One write is in flight at a time, so a record
// is complete only when all before it are.
class Writer {
 public:
  // Goes on from `sequence` at the head of `space`. The log up to there must be
  // durable before anything is appended.
  Writer(Ring& ring, Space& space, uint64_t sequence);

  // Complete on return, and with kDurable the whole log so far is durable. Each
  // data page is then pinned. No items make an empty record. The caller has
  // made sure of the space. ResourceExhausted leaves the log usable.
  //
  // With a `primer`, the items join a stretch (see Space) that begins with a
  // record of those entries and pages of zeros. The space must allow for one.
  io::Task<absl::Status> Append(std::span<Item> items,
                                io::Durability durability,
                                std::span<const Entry> primer = {});

  // The same for notes, each of which may take a page. Returns a position that
  // it has pinned, at or before the first.
  io::Task<absl::StatusOr<Position>> AppendNotes(std::span<const Note> notes,
                                                 io::Durability durability);
  // Whether the last record has any.
  bool ends_with_notes() const { return ends_with_notes_; }

  // On return the head is in no stretch, so the tail can come up to it.
  io::Task<> EndStretch();

  // Makes durable every append that has returned.
  io::Task<absl::Status> Flush();

  // Durably writes an empty record that follows from nothing in the ring, and
  // returns its position. Once that is the durable tail, call Restarted. There
  // may be no appends meanwhile, and no pins.
  io::Task<absl::StatusOr<Position>> WriteFreshStart();
  void Restarted();
  // Both at once, for a log that no superblock points to yet.
  io::Task<absl::Status> StartNew();

  Position durable() const { return durable_.position; }
  // When the oldest append that is not durable returned, or never.
  absl::Time volatile_since() const { return volatile_since_; }

 private:
  struct Request {
    std::span<Item> items;
    io::Durability durability;
    std::span<const Entry> primer;
    uint64_t pages = 0;
    std::span<const Note> notes;
    Position start;  // Of its batch.
    bool done = false;
    absl::Status status;
  };

  // Records that are laid out from the head, and not yet written.
  struct Batch {
    std::vector<Request*> requests;
    std::span<const Entry> primer;  // To go first.
    io::Buffer meta_pages;
    io::Buffer zeros;
    std::vector<io::ConstBytes> pieces;
    std::vector<uint64_t> record_pages;
    Position end;
    bool wants_durability = false;
    size_t notes = 0;
  };

  Mark head() const { return {space_.head(), sequence_}; }
  io::Task<absl::Status> Submit(Request& request);
  // What stays pinned for the caller.
  void ForEachPin(const Request& request, void (Space::*visit)(Position));
  io::Task<> WriteQueued();
  Batch TakeBatch();
  void LayOut(Batch& batch, uint64_t entries);
  io::Task<absl::Status> WriteBatch(const Batch& batch);
  io::Task<absl::Status> ClearStaleRecords(Position through);
  io::Task<absl::Status> WipeRecords(Position begin, Position end,
                                     uint64_t from_sequence);
  uint64_t FreshSequence() const;

  Ring& ring_;
  Space& space_;
  uint64_t sequence_;
  Mark durable_;  // The first record that may not be.
  absl::Time volatile_since_ = absl::InfiniteFuture();
  // Where records from beyond a gap may still lie: see ClearStaleRecords.
  Position stale_begin_;
  Position stale_end_;
  absl::Status failure_;
  std::deque<Request*> queue_;
  bool writing_ = false;
  bool ends_with_notes_ = false;
  io::Condition written_;
  io::Semaphore flushing_;
};

}  // namespace nbdraid::journal

#endif  // NBDRAID_JOURNAL_WRITER_H_
