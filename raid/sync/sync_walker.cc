#include "raid/sync/sync_walker.h"

#include <algorithm>
#include <utility>

#include "glog/logging.h"
#include "io/buffer.h"
#include "io/status_macros.h"
#include "raid/stripe/row_batch.h"

namespace nbdraid::raid {
namespace {

using io::Task;

constexpr uint64_t kCellsInFlight = 4 * kBatchCells;
constexpr uint64_t kFewestWindowRows = 64;
constexpr uint64_t kMostZeroRows = 256 * io::kMiB / io::kPageSize;
constexpr absl::Duration kSavePeriod = absl::Seconds(2);

}  // namespace

Task<absl::Status> SyncWalker::Run(SyncJob job) {
  CHECK(!walk_);
  const absl::Time now = env_.loop.Now();
  const Row first = schedule_.FirstRow(job);
  const Row end = env_.map.all_rows().end;
  Walk& walk = walk_.emplace(Walk{.job = std::move(job),
                                  .pace = SyncPace(now),
                                  .done = first,
                                  .started = first,

                                  .saved_at = now});
  absl::Status status = co_await progress_.Begin(walk.job);
  while (status.ok() && walk.done < end && walk.job == schedule_.DueJob())
    status = co_await Step(walk);
  for (const auto& window : walk.windows)
    (co_await window->work.Join()).IgnoreError();
  const bool finished =
      status.ok() && walk.done == end && co_await retrier_.Settle(walk.job);
  status.Update(co_await progress_.Save(walk.job, finished));
  walk_.reset();
  co_return status;
}

uint64_t SyncWalker::WindowRows() const {
  return std::max(env_.batch_rows(), kFewestWindowRows);
}

Task<absl::Status> SyncWalker::Step(Walk& walk) {
  const absl::Time now = env_.loop.Now();
  const absl::Time save = walk.unsaved && !IsScrub(walk.job.action)
                              ? walk.saved_at + kSavePeriod
                              : absl::InfiniteFuture();
  if (now >= save) {
    const absl::Status status =
        co_await progress_.Save(walk.job, /*finished=*/false);
    walk.unsaved = false;
    walk.sought = Row();
    walk.saved_at = env_.loop.Now();
    co_return status;
  }

  const SyncPace::Step step = walk.pace.Next(
      env_.tuning.settings().sync, now, activity_.last_request, WindowRows());
  const uint64_t depth =
      step.alone ? 1
                 : std::max<uint64_t>(
                       1, kCellsInFlight / WindowRows() / env_.map.members());
  const absl::Time start = walk.started < schedule_.LastAllowed()
                               ? step.when
                               : absl::InfiniteFuture();
  if (now >= start && walk.windows.size() < depth) {
    co_await StartWindow(walk, step);
  } else if (!walk.windows.empty()) {
    co_return co_await EndWindow(walk);
  } else {
    co_await schedule_.changed().WaitUntil(std::min(start, save));
  }
  co_return absl::OkStatus();
}

Task<> SyncWalker::StartWindow(Walk& walk, SyncPace::Step step) {
  const RowRange rest{.begin = walk.started, .end = schedule_.LastAllowed()};
  auto window = std::make_unique<Window>(env_.loop);
  window->rows = {.begin = rest.begin,
                  .end = schedule_.FirstThatNeeds(walk.job, rest)};
  uint64_t paced_rows = 0;
  if (window->rows.empty()) {
    walk.sought = schedule_.FirstUrgent(
        walk.job, {std::max(rest.begin, walk.sought), rest.end});
    window->ahead = rest.begin < walk.sought && walk.sought < rest.end;
    window->rows = {window->ahead ? walk.sought : rest.begin, rest.end};
    paced_rows = co_await Fill(walk, *window, step.rows);
    walk.sought = std::max(walk.sought, window->rows.end);
  }
  walk.pace.NoteStarted(step, env_.loop.Now(), paced_rows);
  if (!window->ahead) walk.started = window->rows.end;
  walk.windows.push_back(std::move(window));
}

// Starts work on the first of the window's rows, and leaves it only those.
// Returns how many count for the pace.
Task<uint64_t> SyncWalker::Fill(Walk& walk, Window& window,
                                uint64_t step_rows) {
  const RowRange rest = window.rows;
  // Zeros cost next to nothing, but a speed that the user set holds for them
  // too.
  const uint64_t most =
      env_.tuning.settings().sync.speed_max ? step_rows : kMostZeroRows;
  RowExtent found;
  if (!walk.data.contains(rest.begin)) {
    found = co_await zeros_.Describe(
        {rest.begin, std::min(rest.end, rest.begin + kMostZeroRows)});
    if (!found.zero) walk.data = {rest.begin, found.end};
  }
  const Row step_end = std::min(rest.end, rest.begin + step_rows);
  const bool zeros = found.zero && found.end >= step_end;
  window.rows.end = zeros ? std::min(found.end, rest.begin + most) : step_end;
  window.work.Spawn(zeros ? SyncZeros(walk.job, window.rows)
                          : SyncPatiently(walk.job, window.rows));
  co_return std::min(window.rows.size(), step_rows);
}

Task<absl::Status> SyncWalker::SyncPatiently(const SyncJob& job,
                                             RowRange rows) {
  while (true) {
    const absl::Status status = co_await rows_.Sync(job, rows);
    if (!absl::IsAborted(status)) co_return status;
    if (!co_await schedule_.Pause(job)) co_return absl::CancelledError();
  }
}

Task<absl::Status> SyncWalker::SyncZeros(const SyncJob& job, RowRange rows) {
  while (!rows.empty()) {
    CO_ASSIGN_OR_RETURN(const bool done, co_await rows_.SyncZeros(job, rows));
    if (done) break;
    // A client has written there since we looked.
    const RowRange part{.begin = rows.begin,
                        .end = std::min(rows.end, rows.begin + WindowRows())};
    CO_RETURN_IF_ERROR(co_await SyncPatiently(job, part));
    rows.begin = part.end;
  }
  co_return absl::OkStatus();
}

Task<absl::Status> SyncWalker::EndWindow(Walk& walk) {
  Window& window = *walk.windows.front();
  CO_RETURN_IF_ERROR(co_await window.work.Join());
  if (walk.job != schedule_.DueJob()) co_return absl::OkStatus();
  const absl::Time now = env_.loop.Now();
  walk.pace.NoteEnded(now, now - window.began, window.rows.size());
  if (window.ahead) {
    progress_.AdvanceAhead(walk.job, window.rows);
  } else {
    CHECK(window.rows.begin == walk.done) << "the job has skipped rows";
    walk.done = window.rows.end;
    progress_.Advance(walk.job, walk.done);
  }
  walk.unsaved = true;
  walk.windows.pop_front();
  // What is in use is protected once that has been saved.
  const Row end = env_.map.all_rows().end;
  if (!walk.all_in_use_done && walk.sought == end &&
      schedule_.FirstUrgent(walk.job, {walk.done, end}) == end) {
    walk.all_in_use_done = true;
    walk.saved_at = absl::InfinitePast();
  }
  // Skipped rows take no I/O, and must not keep the loop from clients'
  // requests.
  co_await env_.loop.Yield();
  co_return absl::OkStatus();
}

}  // namespace nbdraid::raid
