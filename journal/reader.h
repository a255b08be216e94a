#ifndef NBDRAID_JOURNAL_READER_H_
#define NBDRAID_JOURNAL_READER_H_

#include <cstdint>
#include <deque>
#include <functional>
#include <memory>

#include "absl/functional/function_ref.h"
#include "absl/status/statusor.h"
#include "io/task.h"
#include "journal/format.h"
#include "journal/ring.h"

namespace nbdraid::journal {

// The unbroken part of a log.
struct Span {
  bool empty() const { return head.position == tail.position; }

  Mark tail;
  Mark head;
  bool torn = false;  // The record at `head` has a meta page and a bad page.
};

// Streams one copy of the log from `tail` to the first gap, in bounded memory,
// and shows `visit` each record whose pages all pass their checksums. An error
// from `visit` or from the device ends the scan. The span is empty if there is
// no valid record at `tail`.
io::Task<absl::StatusOr<Span>> Scan(
    const Ring& ring, Ring::Copy copy, Position tail,
    std::function<absl::Status(const Record&)> visit);

}  // namespace nbdraid::journal

#endif  // NBDRAID_JOURNAL_READER_H_
