#include "raid/state/stream_windows.h"

#include <algorithm>
#include <cstddef>
#include <utility>

#include "glog/logging.h"
#include "io/buffer.h"
#include "raid/state/settings.h"

namespace nbdraid::raid {
namespace {

// A recovery reads all that is open, so these bound its time.
constexpr uint64_t kFirstWindowRows = 64 * io::kMiB / io::kPageSize;
constexpr uint64_t kMostWindowRows = 256 * io::kMiB / io::kPageSize;
constexpr uint64_t kMostWindowPages = io::kGiB / io::kPageSize;
constexpr size_t kMostWindows = 8;

// Scattered writes are better off in the log than waiting for a window each. So
// an opening that was hardly used is followed by a pause of this many times its
// length, once the credit is used up.
constexpr int kPauseAfterWaste = 20;
constexpr absl::Duration kCredit = absl::Seconds(5);
constexpr absl::Duration kPauseAfterFailure = absl::Seconds(2);
constexpr absl::Duration kLongestWait = absl::Seconds(1);

}  // namespace

bool StreamWindows::MayStream(RowRange rows) const {
  if (!Allows(rows)) return false;
  return open_.Covers(rows) || (opening_ && opening_->rows.Covers(rows)) ||
         rows_since_opening_ >= FirstWindowRows() / 8 ||
         env_.loop.Now() >= next_opening_;
}

io::Task<> StreamWindows::Open(RowRange rows) {
  const absl::Time deadline = env_.loop.Now() + kLongestWait;
  for (bool asked = false; !IsOpen(rows) && MayStream(rows);) {
    if (!opening_) {
      if (std::exchange(asked, true)) co_return;
      // Neighbouring writes may be a little behind this one.
      const uint64_t behind =
          std::min(rows.begin.value(), FirstWindowRows() / 8);
      BeginOpening({Row(rows.begin.value() - behind),
                    std::max(rows.end, rows.begin + FirstWindowRows())});
    }
    if (!opening_) co_return;
    const absl::Time until = std::min(deadline, opening_->began + kLongestWait);
    if (env_.loop.Now() >= until) co_return;
    co_await changed_.WaitUntil(until);
  }
}

bool StreamWindows::IsOpen(RowRange rows) const {
  return open_.Covers(rows) && Allows(rows) && !unsettled_.Overlaps(rows);
}

void StreamWindows::Close(RowRange rows) {
  open_.Erase(rows);
  if (opening_) opening_->rows.Erase(rows);
}

void StreamWindows::BeginWrite(RowRange rows, bool overwrites) {
  CHECK(!open_.Overlaps(rows) && !unsettled_.Overlaps(rows));
  ++writes_;
  unsettled_.Add(rows);
  if (overwrites) overwritten_.Add(rows);
  rows_since_opening_ += rows.size();

  // A stream that is half way through its window gets the next.
  const auto window = std::ranges::find_if(
      windows_, [&](RowRange one) { return one.contains(rows.begin); });
  if (opening_ || window == windows_.end() ||
      rows.end < window->begin + window->size() / 2 ||
      rows_since_opening_ < window->size() / 8 ||
      window->end == env_.map.all_rows().end ||
      std::ranges::any_of(
          windows_, [&](RowRange one) { return one.contains(window->end); })) {
    return;
  }
  BeginOpening(
      {window->end,
       window->end + std::min({2 * window->size(), kMostWindowRows,
                               kMostWindowPages / env_.map.data_members()})});
}

void StreamWindows::EndWrite(RowRange rows, bool complete) {
  CHECK_GT(writes_, 0);
  --writes_;
  last_use_ = env_.loop.Now();
  if (complete) {
    complete_.push_back(rows);
  } else {
    held_.Add(rows);
  }
  write_ended_.Notify();
}

uint64_t StreamWindows::BeginFlush(
    absl::FunctionRef<Row(RowRange)> first_held) {
  const RowSet held = held_;
  for (const auto& [begin, end] : held.ranges()) {
    for (Row row = begin; row < end; ++row) {
      const RowRange written{row, first_held({row, end})};
      if (!written.empty()) complete_.push_back(written);
      held_.Erase(written);
      row = written.end;
    }
  }
  return settled_writes_ + complete_.size();
}

void StreamWindows::EndFlush(uint64_t flush) {
  for (; settled_writes_ < flush; ++settled_writes_) {
    unsettled_.Erase(complete_.front());
    overwritten_.Erase(complete_.front());
    complete_.pop_front();
  }
}

void StreamWindows::EndOpening(bool opened) {
  if (!opening_) return;
  const absl::Time now = env_.loop.Now();
  next_opening_ = opened ? std::max(next_opening_, now - kCredit) +
                               (now - opening_->began) * kPauseAfterWaste
                         : now + kPauseAfterFailure;
  rows_since_opening_ = 0;
  if (opened) {
    last_use_ = now;
    std::erase_if(windows_, [&](RowRange one) { return !open_.Overlaps(one); });
    while (!windows_.empty() && (windows_.size() >= kMostWindows ||
                                 open_.rows() > 2 * kMostWindowRows)) {
      open_.Erase(windows_.front());
      windows_.pop_front();
    }
    windows_.push_back(opening_->window);
    open_.Add(opening_->rows);
  }
  opening_.reset();
  changed_.Notify();
}

void StreamWindows::CloseAll() {
  open_ = {};
  windows_.clear();
  opening_.reset();
  changed_.Notify();
}

RowSet StreamWindows::FreeRowsInDoubt() const {
  RowSet open = open_;
  if (opening_ && opening_->out_of_log) open.Add(opening_->rows);
  RowSet rows = unsettled_;
  rows.Erase(overwritten_);
  for (const auto& [begin, end] : open.ranges())
    rows.Add(free_.In({begin, end}));
  return rows;
}

bool StreamWindows::Allows(RowRange rows) const {
  const StreamBypass bypass = env_.tuning.settings().stream_bypass;
  return env_.traits.knows_free_space &&
         (bypass == StreamBypass::kAlways ||
          (bypass == StreamBypass::kFree && free_.Covers(rows)));
}

void StreamWindows::BeginOpening(RowRange window) {
  window.end = std::min(window.end, env_.map.all_rows().end);
  const bool all =
      env_.tuning.settings().stream_bypass == StreamBypass::kAlways;
  RowSet rows = all ? RowSet(window) : free_.In(window);
  if (rows.empty()) return;
  opening_ = {.number = ++openings_,
              .window = window,
              .rows = std::move(rows),
              .began = env_.loop.Now()};
  changed_.Notify();
}

uint64_t StreamWindows::FirstWindowRows() const {
  return std::min({kFirstWindowRows, io::DivideUp(env_.map.rows(), 2),
                   kMostWindowPages / env_.map.data_members()});
}

}  // namespace nbdraid::raid
