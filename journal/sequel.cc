#include "journal/sequel.h"

#include <algorithm>

namespace nbdraid::journal {
namespace {

using io::kPageSize;

// The most pages between two meta pages that are still taken to be of one log.
// Every start reads this many. The longest record has 339.
constexpr uint64_t kWidestGap = 512;
constexpr uint64_t kReadPages = 64;

// Other laps and earlier logs leave meta pages too.
bool CouldFollow(Mark earlier, Mark later) {
  return later.sequence > earlier.sequence &&
         later.sequence - earlier.sequence <= later.position - earlier.position;
}

}  // namespace

io::Task<std::optional<Sequel>> FindSequel(const Ring& ring, Ring::Copy copy,
                                           Mark bad, Position end) {
  const io::Buffer buffer(kReadPages * kPageSize);
  io::Bytes rest;
  bool readable = false;
  std::optional<Mark> next;
  Position last_seen = bad.position;
  for (Position at = bad.position + 1; at < end && at - last_seen <= kWidestGap;
       ++at) {
    if (rest.empty()) {
      rest = buffer.bytes().first(std::min(kReadPages, end - at) * kPageSize);
      readable = (co_await ring.Read(copy, at, rest)).ok();
    }
    const io::Bytes page = rest.first(kPageSize);
    rest = rest.subspan(kPageSize);
    if (!readable && !(co_await ring.Read(copy, at, page)).ok()) continue;
    const Mark mark = {
        .position = at,
        .sequence =
            MetaSequence(page, ring.seed(), ring.PageOf(at)).value_or(0)};
    if (!CouldFollow(bad, mark)) continue;
    last_seen = at;
    if (!next) next = mark;
    if (DurableBefore(page) > bad.sequence)
      co_return Sequel{.next = *next, .durable_before = DurableBefore(page)};
  }
  co_return std::nullopt;
}

}  // namespace nbdraid::journal
