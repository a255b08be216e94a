#ifndef NBDRAID_JOURNAL_READER_H_
#define NBDRAID_JOURNAL_READER_H_

#include <cstdint>
#include <functional>
#include <optional>

#include "absl/status/statusor.h"
#include "io/task.h"
#include "journal/format.h"
#include "journal/ring.h"

namespace nbdraid::journal {

// The part of a log that counts.
struct Span {
  bool empty() const { return head.position == tail.position; }

  Mark tail;
  Mark head;
  bool torn = false;  // The record at `head` has a meta page and a bad page.

  uint64_t durable_before = 0;  // As far as its records vouch.

  // What went bad after it was durable.
  std::optional<Position> first_damage;
  uint64_t bad_pages = 0;
  uint64_t lost_records = 0;  // Nobody knows what they held.
  // It met read errors where nothing shows whether the log was durable.
  bool salvaged = false;
};

// What a scan does about such errors.
enum class Unreadable : uint8_t { kFail, kSalvage };

// Streams one copy of the log from `tail`, in bounded memory, and shows `visit`
// each record. It ends at the first bad one that a cut can explain. Any other
// is damage: a record with bad pages is shown, and a lost one is passed over.
// An error from `visit` ends the scan, and so does one from the device that is
// not damage, unless it is to salvage what it can. The span is empty if there
// is no valid record at `tail`.
io::Task<absl::StatusOr<Span>> Scan(
    const Ring& ring, Ring::Copy copy, Position tail,
    std::function<absl::Status(const Record&)> visit,
    Unreadable unreadable = Unreadable::kFail);

}  // namespace nbdraid::journal

#endif  // NBDRAID_JOURNAL_READER_H_
