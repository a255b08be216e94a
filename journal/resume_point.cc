#include "journal/resume_point.h"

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

// The nearest intact meta page, going forwards or backwards from `from`.
io::Task<std::optional<Mark>> Nearest(const Ring& ring, Ring::Copy copy,
                                      Position from, uint64_t reach,
                                      bool forwards) {
  const io::Buffer page(kPageSize);
  for (uint64_t step = 1; step <= reach; ++step) {
    const Position at(forwards ? from.value() + step : from.value() - step);
    if (!(co_await ring.Read(copy, at, page.bytes())).ok()) continue;
    if (const std::optional<uint64_t> sequence =
            MetaSequence(page.bytes(), ring.seed(), ring.PageOf(at))) {
      co_return Mark{.position = at, .sequence = *sequence};
    }
  }
  co_return std::nullopt;
}

}  // namespace

io::Task<std::optional<ResumePoint>> FindResumePoint(const Ring& ring,
                                                     Ring::Copy copy, Mark bad,
                                                     Position end,
                                                     Proof proof) {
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
    if (!readable) {
      const absl::Status status = co_await ring.Read(copy, at, page);
      if (absl::IsUnavailable(status)) break;
      if (!status.ok() && proof == Proof::kNone) gap = std::max(gap, at);
      if (!status.ok()) continue;
    }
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
    if (proof == Proof::kNone || DurableBefore(page) > bad.sequence)
      co_return ResumePoint{.next = *next,
                            .durable_before = DurableBefore(page)};
  }
  co_return std::nullopt;
}

io::Task<std::optional<Position>> FindSecondRecord(const Ring& ring,
                                                   Ring::Copy copy,
                                                   Position tail) {
  const uint64_t reach = std::min(kWidestGap, ring.pages() / 2);
  const std::optional<Mark> next =
      co_await Nearest(ring, copy, tail, reach, /*forwards=*/true);
  if (!next) co_return std::nullopt;
  // It may be of the lap before. The record behind the tail tells, and only a
  // log that has just begun has none.
  const std::optional<Mark> last = co_await Nearest(
      ring, copy, tail + ring.pages(), reach, /*forwards=*/false);
  bool follows = ring.PageOf(tail) < reach;
  if (last) {
    const uint64_t pages = next->position + ring.pages() - last->position;
    const uint64_t numbers = next->sequence - last->sequence;
    follows = next->sequence > last->sequence &&
              numbers / FreshStartLeap(ring) <= pages &&
              numbers % FreshStartLeap(ring) <= pages;
  }
  co_return follows ? std::optional(next->position) : std::nullopt;
}

}  // namespace nbdraid::journal
