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
                                  .saved = first,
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
  const absl::Time save = walk.saved < walk.done && !IsScrub(walk.job.action)
                              ? walk.saved_at + kSavePeriod
                              : absl::InfiniteFuture();
  if (now >= save) {
    const absl::Status status =
        co_await progress_.Save(walk.job, /*finished=*/false);
    walk.saved = walk.done;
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
    // Zeros cost next to nothing, but a speed that the user set holds for them
    // too.
    const uint64_t most =
        env_.tuning.settings().sync.speed_max ? step.rows : kMostZeroRows;
    RowExtent found{.end = walk.data_until};
    if (rest.begin >= walk.data_until) {
      found = co_await zeros_.Describe(
          {.begin = rest.begin,
           .end = std::min(rest.end, rest.begin + kMostZeroRows)});
    }
    if (!found.zero) walk.data_until = found.end;
    const bool zeros =
        found.zero && found.end >= std::min(rest.end, rest.begin + step.rows);
    window->rows.end = zeros ? std::min(found.end, rest.begin + most)
                             : std::min(rest.end, rest.begin + step.rows);
    paced_rows = std::min(window->rows.size(), step.rows);
    window->work.Spawn(zeros ? SyncZeros(walk.job, window->rows)
                             : SyncPatiently(walk.job, window->rows));
  }
  walk.pace.NoteStarted(step, env_.loop.Now(), paced_rows);
  walk.started = window->rows.end;
  walk.windows.push_back(std::move(window));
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
  CHECK(window.rows.begin == walk.done) << "the job has skipped rows";
  walk.done = window.rows.end;
  walk.windows.pop_front();
  progress_.Advance(walk.job, walk.done);
  // Skipped rows take no I/O, and must not keep the loop from clients'
  // requests.
  co_await env_.loop.Yield();
  co_return absl::OkStatus();
}

}  // namespace nbdraid::raid
