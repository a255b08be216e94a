#include "raid/write_back.h"

#include <algorithm>
#include <memory>
#include <vector>

#include "absl/cleanup/cleanup.h"
#include "absl/container/inlined_vector.h"
#include "io/status_macros.h"
#include "raid/linux_limits.h"

namespace nbdraid::raid {
namespace {

using io::kPageSize;
using io::Task;

constexpr uint64_t kMostPartPages = 256;
constexpr absl::Duration kShortestPause = absl::Milliseconds(1);
// For a whole write, its time in the queue included.
constexpr absl::Duration kLongestPause = absl::Milliseconds(250);

uint64_t Excess(uint64_t value, uint64_t limit) {
  return value > limit ? value - limit : 0;
}

// The most rows that a part can add to one of Linux's buckets. Its rows form at
// most three ranges.
uint64_t MostRowsInBucket(uint64_t pages) {
  return std::min(pages, pages / kLinuxBuckets + 3);
}

}  // namespace

bool WriteBack::accepting() const {
  const Settings& settings = context_.settings;
  return journal_.log() && settings.journal_mode == JournalMode::kWriteBack &&
         !settings.writeback.cleaner && context_.dirty_limit() > 0 &&
         dirty_.index().pages() <= context_.dirty_limit();
}

Task<absl::Status> WriteBack::Write(ArrayPage first, io::ConstBytes data,
                                    io::Durability durability) {
  const uint64_t part_pages = std::clamp<uint64_t>(
      std::min(context_.dirty_limit() / 4, journal_.log()->ring.pages() / 32),
      1, kMostPartPages);
  const uint64_t pages = data.size() / kPageSize;
  const absl::Time paced_until = context_.loop.Now() + kLongestPause;
  io::TaskGroup parts(context_.loop);
  absl::Status status;
  for (uint64_t done = 0; done < pages && status.ok(); done += part_pages) {
    const uint64_t count = std::min(part_pages, pages - done);
    status = co_await Admit(count, paced_until);
    if (status.ok()) {
      parts.Spawn(WritePart(first + done,
                            data.subspan(done * kPageSize, count * kPageSize),
                            durability));
    }
  }
  status.Update(co_await parts.Join());
  co_return status;
}

Task<> WriteBack::RunAutocommit() {
  while (!context_.closing) {
    const WritebackSettings& settings = context_.settings.writeback;
    absl::Time due = absl::InfiniteFuture();
    if (journal_.working()) {
      const journal::Writer& writer = journal_.log()->writer;
      due = writer.volatile_since() + settings.autocommit_time;
      if (journal_.log()->space.head() - writer.durable() >=
          std::max<uint64_t>(settings.autocommit_blocks, 1)) {
        due = absl::InfinitePast();
      }
    }
    if (due > context_.loop.Now()) {
      co_await context_.changed.WaitUntil(due);
    } else if (!(co_await journal_.Flush()).ok() && !context_.closing) {
      co_await context_.changed.Wait();
    }
  }
}

Task<absl::Status> WriteBack::Admit(uint64_t pages, absl::Time paced_until) {
  const uint64_t stalls = context_.stalls;
  const io::Semaphore::Permit turn = co_await queue_.Acquire();
  if (context_.dirty_limit_raised()) co_await Pace(pages, paced_until);
  if (Shortfall(pages) > 0) context_.counters.writes_blocked += pages;
  const absl::Cleanup done = [&] { drainer_.SetShortfall(0); };
  while (Shortfall(pages) > 0) {
    CO_RETURN_IF_ERROR(roster_.Health());
    if (!journal_.working()) co_return JournalFailed();
    if (context_.stalls != stalls) co_return context_.stall;
    // What is on its way to the log may yet fill stripes, which drain for free.
    drainer_.SetShortfall(admitted_ == 0 ? Shortfall(pages) : 0);
    co_await context_.changed.Wait();
  }
  admitted_ += pages;
  admitted_in_bucket_ += MostRowsInBucket(pages);
  co_return absl::OkStatus();
}

Task<> WriteBack::Pace(uint64_t pages, absl::Time deadline) {
  const absl::Time from = std::max(next_admission_, context_.loop.Now());
  // A drain or a new setting may take away the reason to wait.
  while (accepting() && context_.dirty_limit_raised()) {
    const absl::Duration spacing = drainer_.policy().WriterSpacing(
        context_.settings.writeback, dirty_.index().pages(),
        context_.dirty_limit());
    next_admission_ = std::min(from + spacing * pages, deadline);
    if (next_admission_ - context_.loop.Now() < kShortestPause) co_return;
    co_await context_.changed.WaitUntil(next_admission_);
  }
  next_admission_ = absl::InfinitePast();
}

uint64_t WriteBack::Shortfall(uint64_t pages) const {
  const CellIndex& dirty = dirty_.index();
  // The limit may have been lowered since the write was cut into parts.
  const uint64_t over_limit = Excess(dirty.pages() + admitted_ + pages,
                                     std::max(context_.dirty_limit(), pages));
  if (context_.dirty_limit_raised() || context_.geometry.level == Level::kPlain)
    return over_limit;
  return std::max(over_limit,
                  Excess(dirty.rows_in_fullest_bucket() + admitted_in_bucket_ +
                             MostRowsInBucket(pages),
                         kMostDirtyRowsInBucket));
}

Task<absl::Status> WriteBack::WritePart(ArrayPage first, io::ConstBytes data,
                                        io::Durability durability) {
  const absl::Status status = co_await LogPart(first, data, durability);
  admitted_ -= data.size() / kPageSize;
  admitted_in_bucket_ -= MostRowsInBucket(data.size() / kPageSize);
  context_.changed.NotifyAll();
  co_return status;
}

Task<absl::Status> WriteBack::LogPart(ArrayPage first, io::ConstBytes data,
                                      io::Durability durability) {
  const uint64_t pages = data.size() / kPageSize;
  const Runs runs = context_.geometry.Split(first, pages);
  const RowRanges ranges = RowsOf(runs);
  uint64_t rows = 0;
  for (const RowRange range : ranges) rows += range.size();
  CO_ASSIGN_OR_RETURN(
      const Journal::Room room,
      co_await journal_.Reserve(pages + journal::MetaPagesFor(pages) +
                                journal_.SetAsideFor(rows, pages)));

  // A parity entry covers all data logged for its row before it, so none may be
  // logged while the row is being committed.
  absl::InlinedVector<io::RangeLock::Claim, 2> claims;
  for (const RowRange range : ranges)
    claims.push_back(context_.ClaimRows(range, io::RangeLock::Mode::kShared));
  for (io::RangeLock::Claim& claim : claims) co_await claim.Granted();

  absl::InlinedVector<journal::Item, 2> items;
  for (uint64_t i = 0; i < pages; ++i)
    items.push_back(DataItem(first + i, &data[i * kPageSize]));
  CO_RETURN_IF_ERROR(co_await journal_.Append(items, durability));

  for (const Run& run : runs) {
    for (uint64_t i = 0; i < run.pages; ++i) {
      const journal::Item& item = items[run.page + i - first];
      dirty_.Put({.row = run.first.row + i, .slot = run.first.slot},
                 item.entry.pages[0], Page::View(item.content[0]));
    }
  }
  for (const RowRange range : ranges) dirty_.NoteWritten(range);
  drainer_.NoteLogged(journal_.log()->space.Locate(items[0].entry.pages[0]));
  co_return absl::OkStatus();
}

}  // namespace nbdraid::raid
