#include "journal/space.h"

#include <algorithm>
#include <iterator>

#include "glog/logging.h"

namespace nbdraid::journal {
namespace {

constexpr absl::Duration kSegmentTime = absl::Milliseconds(100);

}  // namespace

Space::Space(uint64_t ring_pages, Position tail)
    : ring_pages_(ring_pages),
      segment_pages_(std::clamp<uint64_t>(ring_pages / 256, 2, 1024)),
      tail_(tail),
      head_(tail) {}

void Space::AddRecord(uint64_t pages, absl::Time now) {
  CHECK_LE(pages, free()) << "the log has overrun its tail";
  if (last_is_closed_ || head_ - segments_.back().start >= segment_pages_ ||
      now - segments_.back().opened >= kSegmentTime) {
    segments_.push_back({.start = head_, .opened = now});
    last_is_closed_ = false;
  }
  head_ += pages;
}

void Space::Pin(Position position) {
  CHECK(position >= segments_.front().start && position < head_);
  ++std::prev(SegmentAfter(position))->pins;
  ++pins_;
}

void Space::Unpin(Position position) {
  CHECK(position >= segments_.front().start);
  Segment& segment = *std::prev(SegmentAfter(position));
  CHECK_GT(segment.pins, 0U);
  --segment.pins;
  --pins_;
}

Position Space::OldestNeeded() {
  while (segments_.size() > 1 && segments_.front().pins == 0)
    segments_.pop_front();
  return segments_.empty() ? tail_ : segments_.front().start;
}

Position Space::NextTail() {
  const Position oldest = OldestNeeded();
  for (const Stretch& stretch : stretches_) {
    if (oldest < stretch.end) return std::min(oldest, stretch.begin);
  }
  return oldest;
}

Position Space::ChooseTail() {
  const Position tail = NextTail();
  if (open_stretch() < tail) CloseStretch();
  return tail;
}

void Space::MoveTail(Position position) {
  tail_ = position;
  while (!stretches_.empty() && stretches_.front().begin < tail_)
    stretches_.pop_front();
  if (stretches_.empty()) CloseStretch();
}

void Space::BeginStretch(Position begin) {
  stretches_.push_back({.begin = begin, .end = begin});
  stretch_is_open_ = true;
}

void Space::ExtendStretch(Position end) {
  if (stretch_is_open_) stretches_.back().end = end;
}

std::optional<Position> Space::open_stretch() const {
  if (!stretch_is_open_) return std::nullopt;
  return stretches_.back().begin;
}

bool Space::StretchPassesHead() const {
  return !stretches_.empty() && stretches_.back().end > head_;
}

void Space::CutStretch() {
  if (StretchPassesHead()) stretches_.back().end = head_;
  CloseStretch();
}

void Space::ForgetStretches() {
  stretches_.clear();
  CloseStretch();
}

Position Space::BoundaryAtHead() {
  last_is_closed_ = true;
  return head_;
}

Position Space::BoundaryAfter(Position position) {
  const auto after = SegmentAfter(position);
  return after == segments_.end() ? BoundaryAtHead() : after->start;
}

Position Space::BoundaryAfter(absl::Time time) {
  const auto after = std::partition_point(
      segments_.begin(), segments_.end(),
      [&](const Segment& segment) { return segment.opened <= time; });
  return after == segments_.end() ? BoundaryAtHead() : after->start;
}

absl::Time Space::TimeAt(Position boundary) const {
  const auto found = std::partition_point(
      segments_.begin(), segments_.end(),
      [&](const Segment& segment) { return segment.start < boundary; });
  return found == segments_.end() ? absl::InfiniteFuture() : found->opened;
}

std::deque<Space::Segment>::iterator Space::SegmentAfter(Position position) {
  if (!segments_.empty() && segments_.back().start <= position)
    return segments_.end();
  return std::partition_point(
      segments_.begin(), segments_.end(),
      [&](const Segment& segment) { return segment.start <= position; });
}

}  // namespace nbdraid::journal
