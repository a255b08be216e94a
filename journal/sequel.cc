#include "journal/sequel.h"

#include <algorithm>

namespace nbdraid::journal {
namespace {

using io::kPageSize;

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
  Position gap = bad.position;
  for (Position at = bad.position; at < end && at <= gap + kWidestGap; ++at) {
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
    const bool is_bad = at == bad.position && mark.sequence == bad.sequence;
    if (!is_bad && !CouldFollow(bad, mark)) continue;
    if (const std::optional<Record> record = ParseRecord(page, mark))
      gap = at + record->pages;
    if (is_bad) continue;
    if (!next) next = mark;
    if (DurableBefore(page) > bad.sequence)
      co_return Sequel{.next = *next, .durable_before = DurableBefore(page)};
  }
  co_return std::nullopt;
}

}  // namespace nbdraid::journal
