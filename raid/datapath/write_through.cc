#include "raid/datapath/write_through.h"

#include <algorithm>
#include <iterator>
#include <span>
#include <utility>
#include <vector>

#include "absl/status/statusor.h"
#include "absl/time/time.h"
#include "glog/logging.h"
#include "io/range_lock.h"
#include "io/status_macros.h"
#include "io/sync.h"
#include "journal/format.h"
#include "raid/datapath/row_logger.h"
#include "raid/state/stream_windows.h"
#include "raid/stripe/byte_range.h"
#include "raid/stripe/page.h"

namespace nbdraid::raid {

using io::kPageSize;
using io::Task;

Task<absl::Status> WriteThrough::Write(ArrayPage first, io::ConstBytes data,
                                       WriteStream& stream, bool may_stream) {
  Request request{.pages_left = data.size() / kPageSize};
  const ArrayPage end = first + request.pages_left;
  Stage(first, data.data(), kPageSize, request);
  if (end - first < kStreamPages && !stream.deep) {
    co_await CommitSmall(first, end, may_stream);
    co_return co_await Finish(request);
  }

  // A last stripe that is not full goes later: the next write may fill it.
  const ArrayPage last_stripe = env_.map.StripeStart(end);
  if (first < last_stripe) {
    ++stream.commits;
    co_await CommitStripes(first, last_stripe, may_stream);
    --stream.commits;
    stream.last_progress = env_.loop.Now();
    committed_.Notify();
  }
  if (last_stripe < end && (stream.deep || stream.promising) &&
      IsStaged(last_stripe)) {
    co_await AwaitRestOfStripe(last_stripe, stream);
  } else if (first >= last_stripe && rows_in_flight_ > 0) {
    co_await committed_.Wait();
  }
  co_await CommitPages(std::max(first, last_stripe), end, may_stream);
  co_return co_await Finish(request);
}

Task<absl::Status> WriteThrough::WriteHoles(ArrayPage first, uint64_t pages) {
  Request request{.pages_left = pages};
  Stage(first, Page::Hole().data(), 0, request);
  co_await CommitPages(first, first + pages, /*may_stream=*/false);
  co_return co_await Finish(request);
}

void WriteThrough::Stage(ArrayPage first, const std::byte* content,
                         size_t stride, Request& request) {
  const uint64_t pages = request.pages_left;
  CHECK(locks_.PagesAreHeld(first, pages));
  activity_.counters.writes_bypassed += pages;
  activity_.last_request_on_members = activity_.last_request;
  for (const Run& run : env_.map.Split(first, pages)) {
    for (uint64_t i = 0; i < run.pages; ++i) {
      staged_[Cell{.row = run.first.row + i, .slot = run.first.slot}] = {
          .content = content + (run.page + i - first) * stride,
          .request = &request};
    }
  }
}

bool WriteThrough::IsStaged(ArrayPage page) const {
  return staged_.contains(env_.map.Locate(page));
}

bool WriteThrough::IsFull(RowRange rows) const {
  const Within cells(staged_, rows);
  return std::cmp_equal(std::distance(cells.begin(), cells.end()),
                        rows.size() * env_.map.data_members());
}

Task<> WriteThrough::CommitSmall(ArrayPage first, ArrayPage end,
                                 bool may_stream) {
  co_await env_.loop.Yield();
  RowRanges ranges = RowsOf(env_.map.Split(first, end - first), MostRows());
  for (RowRange& rows : ranges) rows = WidenOverStaged(rows);
  co_await CommitRanges(std::move(ranges), may_stream);
}

// `end` is that of a stripe.
Task<> WriteThrough::CommitStripes(ArrayPage first, ArrayPage end,
                                   bool may_stream) {
  const ArrayPage stripe = env_.map.StripeStart(first);
  if (IsStaged(stripe)) co_return co_await CommitPages(stripe, end, may_stream);
  const ByteRange whole = env_.map.WholeStripesIn(
      {first.value() * kPageSize, (end - first) * kPageSize});
  // The first stripe cannot be full, and must not take the others into the log.
  const bool apart = may_stream && whole.length > 0 &&
                     space_.windows().MayStream(env_.map.RowsAround(whole));
  const ArrayPage rest = apart ? ArrayPage(whole.offset / kPageSize) : end;
  io::TaskGroup commits(env_.loop);
  commits.Spawn(CommitPages(first, rest, may_stream));
  commits.Spawn(CommitPages(rest, end, may_stream));
  (co_await commits.Join()).IgnoreError();
}

Task<> WriteThrough::AwaitRestOfStripe(ArrayPage stripe, WriteStream& stream) {
  while (IsStaged(stripe) && env_.map.StripeStart(stream.end) == stripe &&
         (stream.deep || stream.promising)) {
    const absl::Time deadline = stream.commits > 0
                                    ? absl::InfiniteFuture()
                                    : stream.last_progress + stream.Patience();
    if (env_.loop.Now() < deadline) {
      co_await committed_.WaitUntil(deadline);
      continue;
    }
    stream.deep = stream.promising = false;
    stream.stalled_at = stream.end;
    ++stream.stalls;
    co_await CommitPages(stripe, stream.end, /*may_stream=*/false);
  }
}

Task<> WriteThrough::CommitPages(ArrayPage first, ArrayPage end,
                                 bool may_stream) {
  return CommitRanges(RowsOf(env_.map.Split(first, end - first), MostRows()),
                      may_stream);
}

Task<> WriteThrough::CommitRanges(RowRanges ranges, bool may_stream) {
  io::TaskGroup commits(env_.loop);
  for (const RowRange rows : ranges) {
    if (!Within(staged_, rows).empty())
      commits.Spawn(CommitRows(rows, may_stream));
  }
  (co_await commits.Join()).IgnoreError();
}

Task<> WriteThrough::CommitRows(RowRange rows, bool may_stream) {
  StreamWindows& windows = space_.windows();
  if (may_stream && windows.MayStream(rows) && IsFull(rows)) {
    co_await windows.Open(rows);
    if (Within(staged_, rows).empty() ||
        (windows.IsOpen(rows) && co_await TryCommit(rows, Guard::kStream)))
      co_return;
  }
  co_await TryCommit(rows, journal_.log() ? Guard::kLog : Guard::kIntent);
}

// False, with nothing done, if the rows can no longer be streamed.
Task<bool> WriteThrough::TryCommit(RowRange rows, Guard guard) {
  const uint64_t cells = rows.size() * env_.map.members();
  absl::StatusOr<LogBudget::Reservation> room = LogBudget::Reservation();
  if (guard != Guard::kIntent) {
    room = co_await budget_.Reserve(
        guard == Guard::kLog ? cells + journal::MetaPagesFor(cells)
                             : PagesForChecksums(env_.map, rows.size()));
  }
  const io::Semaphore::Permit memory = co_await locks_.TakeMemory(cells);
  const io::RangeLock::Claim lock =
      co_await locks_.LockRows(rows, io::RangeLock::Mode::kExclusive);
  const Within cells_staged(staged_, rows);
  if (cells_staged.empty()) co_return true;
  if (guard == Guard::kStream) {
    if (!space_.windows().IsOpen(rows) || !IsFull(rows)) co_return false;
    if (!space_.rows().Covers(rows)) guard = Guard::kOverwrite;
  }

  RowBatch batch(env_.map, rows);
  std::vector<std::pair<Request*, const BatchRow*>> requests;
  for (const auto& [key, staged] : cells_staged) {
    BatchRow& row = batch.rows()[key.row() - rows.begin];
    row.after[key.slot()] = Page::View(staged.content);
    row.facts.fresh.insert(key.slot());
    requests.emplace_back(staged.request, &row);
  }
  staged_.erase(cells_staged.begin(), cells_staged.end());

  rows_in_flight_ += rows.size();
  const absl::Status status =
      room.ok() ? co_await Commit(batch, guard) : room.status();
  rows_in_flight_ -= rows.size();
  for (const auto& [request, row] : requests) {
    if (!absl::IsAborted(status) || row->write.empty())
      request->status.Update(status);
    CHECK_GT(request->pages_left, 0U);
    --request->pages_left;
  }
  committed_.Notify();
  co_return true;
}

Task<absl::Status> WriteThrough::Commit(RowBatch& batch, Guard guard) {
  absl::Status status;
  ForEachRun(
      batch.rows(),
      [](const BatchRow& row) { return row.facts.fresh.empty() ? 0 : 1; },
      [&](std::span<BatchRow> run) {
        status.Update(space_.Take(RangeOf(run), guard != Guard::kIntent));
      });
  CO_RETURN_IF_ERROR(status);
  StreamWindows& windows = space_.windows();
  const RowRange rows = batch.ranges()[0];
  const bool streams = PassesLogBy(guard);
  if (streams) windows.BeginWrite(rows, guard == Guard::kOverwrite);
  status = co_await committer_.Commit(batch, {.guard = guard});
  if (streams) {
    windows.EndWrite(rows, status.ok());
    activity_.counters.streamed_rows += rows.size();
  }
  // An opening that began meanwhile does not know of what has been logged.
  windows.Close(rows);
  co_return status;
}

Task<absl::Status> WriteThrough::Finish(const Request& request) {
  while (request.pages_left > 0) co_await committed_.Wait();
  co_return request.status;
}

RowRange WriteThrough::WidenOverStaged(RowRange rows) const {
  const auto is_staged = [&](Row row) {
    return !Within(staged_, Only(row)).empty();
  };
  if (Within(staged_, rows).empty()) return rows;
  while (rows.size() < MostRows() && is_staged(rows.end)) ++rows.end;
  while (rows.size() < MostRows() && rows.begin > Row(0) &&
         is_staged(Row(rows.begin.value() - 1))) {
    rows.begin = Row(rows.begin.value() - 1);
  }
  return rows;
}

uint64_t WriteThrough::MostRows() const {
  if (!journal_.log()) return env_.batch_rows();
  return std::clamp<uint64_t>(
      journal_.log()->ring.pages() / 8 / env_.map.members(), 1,
      env_.batch_rows());
}

}  // namespace nbdraid::raid
