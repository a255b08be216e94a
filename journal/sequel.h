#ifndef NBDRAID_JOURNAL_SEQUEL_H_
#define NBDRAID_JOURNAL_SEQUEL_H_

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
struct Sequel {
  Mark next;  // The first intact meta page after it.
  uint64_t durable_before = 0;
};

// Tells damage from a write that was cut off: a later record that vouches for
// the one at `bad` shows that it was once whole. Looks no further than `end`.
io::Task<std::optional<Sequel>> FindSequel(const Ring& ring, Ring::Copy copy,
                                           Mark bad, Position end);

}  // namespace nbdraid::journal

#endif  // NBDRAID_JOURNAL_SEQUEL_H_
