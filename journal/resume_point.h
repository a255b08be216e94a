#ifndef NBDRAID_JOURNAL_RESUME_POINT_H_
#define NBDRAID_JOURNAL_RESUME_POINT_H_

#include <cstdint>
#include <optional>

#include "io/task.h"
#include "journal/format.h"
#include "journal/ring.h"

namespace nbdraid::journal {

// The most pages between two intact records that are still taken to be of one
// log: 1 MiB of damage, and the rest of the longest record, which has 339.
// Every start reads this many.
inline constexpr uint64_t kWidestGap = 600;

// How a log goes on after a record that was durable and is now bad.
struct ResumePoint {
  Mark next;  // The first intact meta page after it.
  uint64_t durable_before = 0;
};

enum class Proof : uint8_t {
  kVouched,
  kNone,  // Any later record will do, past any number of unreadable pages.
};

// Tells damage from a write that was cut off: a later record that vouches for
// the one at `bad` shows that it was once whole. Looks no further than `end`.
io::Task<std::optional<ResumePoint>> FindResumePoint(
    const Ring& ring, Ring::Copy copy, Mark bad, Position end,
    Proof proof = Proof::kVouched);

// What a fresh start adds to the sequence. No record in the ring can be
// numbered that high, since each takes a page.
inline uint64_t FreshStartLeap(const Ring& ring) {
  return ring.pages() + 10000;
}

// Where a log whose first record is lost goes on, if it does.
io::Task<std::optional<Position>> FindSecondRecord(const Ring& ring,
                                                   Ring::Copy copy,
                                                   Position tail);

}  // namespace nbdraid::journal

#endif  // NBDRAID_JOURNAL_RESUME_POINT_H_
