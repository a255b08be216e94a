#include "raid/datapath/write_through.h"

#include <algorithm>
#include <utility>
#include <vector>

#include "absl/status/statusor.h"
#include "glog/logging.h"
#include "io/range_lock.h"
#include "io/sync.h"
#include "journal/format.h"
#include "raid/stripe/page.h"
#include "raid/stripe/row_batch.h"

namespace nbdraid::raid {
namespace {

using io::Task;

// A write of this size is taken to be part of a stream.
constexpr uint64_t kStreamPages = 32;

}  // namespace

Task<absl::Status> WriteThrough::Write(ArrayPage first, io::ConstBytes data) {
  return Stage(first, data.size() / io::kPageSize, data.data(), io::kPageSize);
}

Task<absl::Status> WriteThrough::WriteHoles(ArrayPage first, uint64_t pages) {
  return Stage(first, pages, Page::Hole().data(), 0);
}

Task<absl::Status> WriteThrough::Stage(ArrayPage first, uint64_t pages,
                                       const std::byte* content,
                                       size_t stride) {
  CHECK(locks_.PagesAreHeld(first, pages));
  activity_.counters.writes_bypassed += pages;
  activity_.last_request_on_members = activity_.last_request;
  Request request{.pages_left = pages};
  const Runs runs = env_.map.Split(first, pages);
  for (const Run& run : runs) {
    for (uint64_t i = 0; i < run.pages; ++i) {
      staged_[Cell{.row = run.first.row + i, .slot = run.first.slot}] = {
          .content = content + (run.page + i - first) * stride,
          .request = &request};
    }
  }

  if (pages < kStreamPages) {
    co_await env_.loop.Yield();
    RowRanges ranges = RowsOf(runs, MostRows());
    for (RowRange& rows : ranges) rows = WidenOverStaged(rows);
    co_await CommitRanges(std::move(ranges));
  } else {
    // A last stripe that is not full goes later: the next write may fill it.
    const ArrayPage last_stripe = env_.map.StripeStart(first + pages);
    if (first < last_stripe) {
      co_await CommitRanges(
          RowsOf(env_.map.Split(first, last_stripe - first), MostRows()));
    } else if (rows_in_flight_ > 0) {
      co_await committed_.Wait();
    }
    const ArrayPage rest = std::max(first, last_stripe);
    co_await CommitRanges(
        RowsOf(env_.map.Split(rest, first + pages - rest), MostRows()));
  }
  while (request.pages_left > 0) co_await committed_.Wait();
  co_return request.status;
}

Task<> WriteThrough::CommitRanges(RowRanges ranges) {
  io::TaskGroup commits(env_.loop);
  for (const RowRange rows : ranges) {
    if (!Within(staged_, rows).empty()) commits.Spawn(CommitRows(rows));
  }
  (co_await commits.Join()).IgnoreError();
}

Task<> WriteThrough::CommitRows(RowRange rows) {
  const uint64_t cells = rows.size() * env_.map.members();
  const bool logged = journal_.log() != nullptr;
  absl::StatusOr<LogBudget::Reservation> room = LogBudget::Reservation();
  if (logged)
    room = co_await budget_.Reserve(cells + journal::MetaPagesFor(cells));
  const io::Semaphore::Permit memory = co_await locks_.TakeMemory(cells);
  const io::RangeLock::Claim lock =
      co_await locks_.LockRows(rows, io::RangeLock::Mode::kExclusive);

  const Within cells_staged(staged_, rows);
  if (cells_staged.empty()) co_return;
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
      room.ok() ? co_await committer_.Commit(batch, {.logged = logged})
                : room.status();
  rows_in_flight_ -= rows.size();
  for (const auto& [request, row] : requests) {
    if (!absl::IsAborted(status) || row->write.empty())
      request->status.Update(status);
    CHECK_GT(request->pages_left, 0U);
    --request->pages_left;
  }
  committed_.Notify();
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
