#include "raid/syncer.h"

#include <algorithm>
#include <memory>
#include <utility>

#include "absl/strings/str_cat.h"
#include "io/status_macros.h"

namespace nbdraid::raid {
namespace {

using io::Task;

constexpr uint64_t kCellsInFlight = 4 * Context::kBatchCells;
constexpr uint64_t kFewestWindowRows = 64;
constexpr uint64_t kMostZeroRows = 256 * io::kMiB / io::kPageSize;
constexpr absl::Duration kSavePeriod = absl::Seconds(2);
constexpr absl::Duration kRetry = absl::Seconds(5);
constexpr absl::Duration kRetryReads = absl::Seconds(1);
constexpr absl::Duration kLongestBetweenRetries = absl::Minutes(10);

bool HasRowsWithoutParity(const Log& log) {
  return std::ranges::any_of(log.without_parity, [&](const auto& one) {
    return !log.IsRetired(one.second);
  });
}

}  // namespace

Task<> Syncer::Run() {
  absl::Time retry = absl::InfinitePast();
  while (!context_.closing) {
    const absl::Time now = context_.loop.Now();
    if (now < retry) {
      co_await context_.changed.WaitUntil(retry);
      continue;
    }
    if (DueJob().action == SyncAction::kIdle) {
      if (now >= NextRetry()) {
        co_await RetryWhileIdle();
      } else {
        co_await context_.changed.WaitUntil(next_retry_);
      }
      continue;
    }
    if (DueJob().action == SyncAction::kRecover) roster_.AssignSpares();
    const SyncJob job = DueJob();
    const Row first = FirstRow(job);
    Walk& walk = walk_.emplace(Walk{.job = job,
                                    .pace = SyncPace(now),
                                    .done = first,
                                    .started = first,
                                    .saved = first,
                                    .saved_at = now});
    ++runs_;
    last_action_ = job.action;
    if (job.action != SyncAction::kRecover) rows_.ForgetMismatches();
    const absl::Status status = co_await RunJob(walk);
    if (IsScrub(job.action) && job.generation == requests_)
      requested_ = SyncAction::kIdle;
    walk_.reset();
    context_.changed.NotifyAll();
    if (status.ok() || absl::IsCancelled(status) || roster_.failed()) continue;
    context_.notice(absl::StrCat("syncing has stopped: ", status.message()));
    if (!IsScrub(job.action)) retry = context_.loop.Now() + kRetry;
  }
}

Task<absl::Status> Syncer::SetAction(SyncAction action) {
  if (IsScrub(action)) {
    if (context_.read_only)
      co_return absl::FailedPreconditionError("the array is read-only");
    if (roster_.redundancy() <= 0) {
      co_return absl::FailedPreconditionError(
          "there is no spare parity to check against");
    }
    if (walk_ || requested_ != SyncAction::kIdle || roster_.HasRebuildWork() ||
        context_.unsynced.from()) {
      co_return absl::FailedPreconditionError(
          "another sync is under way or due");
    }
    requested_ = action;
    ++requests_;
    rows_.ForgetMismatches();
  } else if (action == SyncAction::kIdle || action == SyncAction::kFrozen) {
    requested_ = SyncAction::kIdle;
  }
  frozen_ = action == SyncAction::kFrozen;
  co_await WaitUntilJobIsDue();
  co_return absl::OkStatus();
}

Task<> Syncer::Suspend() {
  suspended_ = true;
  requested_ = SyncAction::kIdle;
  co_await WaitUntilJobIsDue();
}

void Syncer::Resume() {
  suspended_ = false;
  context_.changed.NotifyAll();
}

SyncStatus Syncer::Status() const {
  const SyncJob job = walk_ ? walk_->job : DueJob();
  SyncStatus status{
      .action = job.action,
      .last_action =
          job.action == SyncAction::kIdle ? last_action_ : job.action,
      .runs = runs_,
      .mismatch_sectors = rows_.mismatched_rows() * kSectorsPerPage,
      .resync_pending = context_.unsynced.from().has_value()};
  if (job.action == SyncAction::kIdle) {
    if (frozen_) status.action = SyncAction::kFrozen;
    return status;
  }
  status.done_sectors =
      (walk_ ? walk_->done : FirstRow(job)).value() * kSectorsPerPage;
  status.total_sectors = context_.geometry.rows * kSectorsPerPage;
  if (walk_) status.speed = walk_->pace.Speed(context_.loop.Now());
  return status;
}

bool Syncer::MaySync() const {
  return !frozen_ && !suspended_ && !context_.read_only && !roster_.failed();
}

SyncJob Syncer::DueJob() const {
  const UnsyncedRows& unsynced = context_.unsynced;
  if (!MaySync()) return {};
  // What is missing could only be guessed.
  if (unsynced.suspect() && roster_.degraded() > 0) return {};
  if (roster_.HasRebuildWork()) {
    SyncJob job{.action = SyncAction::kRecover,
                .targets = roster_.components(),
                .generation = roster_.HasSpareToAssign() ? 1U : 0U};
    std::erase_if(job.targets, [](const ComponentPtr& one) {
      return !one->being_rebuilt();
    });
    return job;
  }
  if (unsynced.from())
    return {.action = SyncAction::kResync, .generation = unsynced.generation()};
  if (requested_ != SyncAction::kIdle)
    return {.action = requested_, .generation = requests_};
  return {};
}

Row Syncer::FirstRow(const SyncJob& job) const {
  Row first(context_.geometry.rows);
  if (IsScrub(job.action)) {
    return std::min(first,
                    Row(context_.settings.sync.min_sector / kSectorsPerPage));
  }
  if (job.action == SyncAction::kResync)
    return context_.unsynced.from().value_or(first);
  for (const ComponentPtr& target : job.targets)
    first = std::min(first, target->standing.rebuilt);
  return job.targets.empty() ? Row(0) : first;
}

Row Syncer::LastAllowed() const {
  const uint64_t sector = context_.settings.sync.max_sector.value_or(kInSync);
  return Row(std::min(context_.geometry.rows, sector / kSectorsPerPage));
}

Row Syncer::FirstThatNeeds(const SyncJob& job, RowRange rows) const {
  // With no parity to spare there is nothing to compare.
  if (job.action != SyncAction::kRecover && roster_.redundancy() == 0)
    return rows.end;
  if (job.action == SyncAction::kResync) return context_.unsynced.FirstIn(rows);
  const bool by_bitmap =
      job.action == SyncAction::kRecover && recorder_.bitmap() &&
      std::ranges::all_of(job.targets, [](const ComponentPtr& one) {
        return one->standing.rebuild_by_bitmap;
      });
  return by_bitmap ? recorder_.bitmap()->FirstSetIn(rows) : rows.begin;
}

uint64_t Syncer::WindowRows() const {
  return std::max(context_.batch_rows(), kFewestWindowRows);
}

Task<> Syncer::WaitUntilJobIsDue() {
  context_.changed.NotifyAll();
  while (walk_ ? walk_->job != DueJob() : retrying_ && !IsDue({}))
    co_await context_.changed.Wait();
}

Task<absl::Status> Syncer::RunJob(Walk& walk) {
  const Row end(context_.geometry.rows);
  absl::Status status;
  if (!IsScrub(walk.job.action)) status = co_await recorder_.Record();
  // Otherwise parity that is listed as bad might have to stay so.
  if (const std::shared_ptr<Log> log = journal_.log();
      log && HasRowsWithoutParity(*log))
    (co_await RetireLog(log->space.head())).IgnoreError();
  while (status.ok() && walk.done < end && walk.job == DueJob())
    status = co_await Step(walk);
  for (const auto& window : walk.windows)
    (co_await window->work.Join()).IgnoreError();
  if (status.ok() && walk.done == end) co_await Settle(walk);
  if (!roster_.failed()) status.Update(co_await Save(walk));
  co_return status;
}

Task<absl::Status> Syncer::Step(Walk& walk) {
  const absl::Time now = context_.loop.Now();
  const absl::Time save = walk.saved < walk.done && !IsScrub(walk.job.action)
                              ? walk.saved_at + kSavePeriod
                              : absl::InfiniteFuture();
  if (now >= save) co_return co_await Save(walk);

  const SyncPace::Step step = walk.pace.Next(
      context_.settings.sync, now, context_.last_request, WindowRows());
  const uint64_t depth =
      step.alone ? 1
                 : std::max<uint64_t>(1, kCellsInFlight / WindowRows() /
                                             context_.geometry.members);
  const absl::Time start =
      walk.started < LastAllowed() ? step.when : absl::InfiniteFuture();
  if (now >= start && walk.windows.size() < depth) {
    co_await StartWindow(walk, step);
  } else if (!walk.windows.empty()) {
    co_return co_await EndWindow(walk);
  } else {
    co_await context_.changed.WaitUntil(std::min(start, save));
  }
  co_return absl::OkStatus();
}

Task<> Syncer::StartWindow(Walk& walk, SyncPace::Step step) {
  const RowRange rest{.begin = walk.started, .end = LastAllowed()};
  auto window = std::make_unique<Window>(context_.loop);
  window->rows = {.begin = rest.begin, .end = FirstThatNeeds(walk.job, rest)};
  uint64_t paced_rows = 0;
  if (window->rows.empty()) {
    // Zeros cost next to nothing, but a speed that the user set holds for them
    // too.
    const uint64_t most =
        context_.settings.sync.speed_max ? step.rows : kMostZeroRows;
    Members::Survey survey{.end = walk.data_until};
    if (rest.begin >= walk.data_until) {
      survey = co_await members_.Describe(
          {.begin = rest.begin,
           .end = std::min(rest.end, rest.begin + kMostZeroRows)});
    }
    if (!survey.zero) walk.data_until = survey.end;
    const bool zeros =
        survey.zero && survey.end >= std::min(rest.end, rest.begin + step.rows);
    window->rows.end = zeros ? std::min(survey.end, rest.begin + most)
                             : std::min(rest.end, rest.begin + step.rows);
    paced_rows = std::min(window->rows.size(), step.rows);
    window->work.Spawn(zeros ? SyncZeros(walk.job, window->rows)
                             : SyncPatiently(walk.job, window->rows));
  }
  walk.pace.NoteStarted(step, context_.loop.Now(), paced_rows);
  walk.started = window->rows.end;
  walk.windows.push_back(std::move(window));
}

Task<absl::Status> Syncer::SyncPatiently(const SyncJob& job, RowRange rows) {
  while (true) {
    const absl::Status status = co_await rows_.Sync(job, rows);
    if (!absl::IsAborted(status)) co_return status;
    if (!co_await Pause(job)) co_return absl::CancelledError();
  }
}

Task<bool> Syncer::Pause(const SyncJob& job) {
  const absl::Time until = context_.loop.Now() + kRetryReads;
  while (IsDue(job) && context_.loop.Now() < until)
    co_await context_.changed.WaitUntil(until);
  co_return IsDue(job);
}

Task<> Syncer::Settle(Walk& walk) {
  // The job may have listed these before a restart.
  for (const ComponentPtr& member : walk.job.action == SyncAction::kResync
                                        ? roster_.Writable()
                                        : walk.job.targets) {
    for (const Row row : member->bad_blocks.rows())
      context_.unreadable.Add(row);
  }
  do {
    co_await RetryUnreadable(walk.job);
    walk.settled = context_.unreadable.empty() ||
                   (IsDue(walk.job) && !context_.unreadable.AnyUnsettled());
  } while (!walk.settled && co_await Pause(walk.job));
}

Task<> Syncer::RetryUnreadable(const SyncJob& job) {
  const auto& rows = context_.unreadable.rows();
  for (auto next = rows.begin(); next != rows.end() && IsDue(job);) {
    RowRange run = Only(next->first);
    while (run.size() < kFewestWindowRows && rows.contains(run.end)) ++run.end;
    // What fails stays for the next round.
    (co_await rows_.Sync({}, run)).IgnoreError();
    next = rows.lower_bound(run.end);
  }
}

absl::Time Syncer::NextRetry() {
  if (!MaySync() || context_.unreadable.empty()) {
    next_retry_ = absl::InfiniteFuture();
  } else if (next_retry_ == absl::InfiniteFuture()) {
    between_retries_ = kRetryReads;
    next_retry_ = context_.loop.Now() + between_retries_;
  }
  return next_retry_;
}

Task<> Syncer::RetryWhileIdle() {
  retrying_ = true;
  co_await RetryUnreadable({});
  retrying_ = false;
  between_retries_ =
      context_.unreadable.AnyUnsettled()
          ? kRetryReads
          : std::min(2 * between_retries_, kLongestBetweenRetries);
  next_retry_ = context_.loop.Now() + between_retries_;
  context_.changed.NotifyAll();
}

Task<absl::Status> Syncer::SyncZeros(const SyncJob& job, RowRange rows) {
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

Task<absl::Status> Syncer::EndWindow(Walk& walk) {
  Window& window = *walk.windows.front();
  CO_RETURN_IF_ERROR(co_await window.work.Join());
  if (walk.job != DueJob()) co_return absl::OkStatus();
  const absl::Time now = context_.loop.Now();
  walk.pace.NoteEnded(now, now - window.began, window.rows.size());
  walk.done = window.rows.end;
  walk.windows.pop_front();
  for (const ComponentPtr& target : walk.job.targets)
    target->standing.rebuilt = std::max(target->standing.rebuilt, walk.done);
  if (walk.job.action == SyncAction::kResync)
    context_.unsynced.SyncedUpTo(walk.done);
  // Skipped rows take no I/O, and must not keep the loop from clients'
  // requests.
  co_await context_.loop.Yield();
  co_return absl::OkStatus();
}

// What a resync or repair rewrites is not logged, so a replay would put the
// wrong parity back for as long as the log holds that.
Task<absl::Status> Syncer::RetireOldParity(SyncAction action) {
  const std::shared_ptr<Log> log = journal_.log();
  if (!log) co_return absl::OkStatus();
  journal::Position end;
  if (action == SyncAction::kResync && rows_.has_rewritten())
    end = log->recovered_parity_end;
  if (IsScrub(action) && Repairs(action) && rows_.mismatched_rows() > 0)
    end = log->space.head();
  co_return co_await RetireLog(end);
}

Task<absl::Status> Syncer::RetireLog(journal::Position end) {
  const std::shared_ptr<Log> log = journal_.log();
  const auto is_retired = [&] {
    return journal_.log() != log || log->IsRetired(end);
  };
  if (is_retired()) co_return absl::OkStatus();
  CO_RETURN_IF_ERROR(co_await drainer_.DrainAll());
  CO_RETURN_IF_ERROR(co_await reclaimer_.Reclaim());
  co_return is_retired()
      ? absl::OkStatus()
      : absl::UnavailableError("the journal cannot be emptied");
}

Task<absl::Status> Syncer::Save(Walk& walk) {
  CO_RETURN_IF_ERROR(co_await RetireOldParity(walk.job.action));
  walk.saved = walk.done;
  walk.saved_at = context_.loop.Now();
  CO_RETURN_IF_ERROR(co_await members_.Flush());
  const bool finished = walk.settled;
  if (context_.geometry.level == Level::kRaid6 && context_.unverified.empty())
    recorder_.Set(&Marks::parity_verified, true);
  for (const ComponentPtr& target : walk.job.targets) {
    if (!target->being_rebuilt()) continue;
    target->standing.rebuilt_durably = target->standing.rebuilt;
    if (finished) roster_.FinishRebuild(*target);
    roster_.Touch();
  }
  if (walk.job.action == SyncAction::kResync &&
      walk.job.generation == context_.unsynced.generation()) {
    if (finished) context_.unsynced.Clear();
    recorder_.Set(&Marks::resync_from, context_.unsynced.from());
  }
  co_return co_await recorder_.RecordChanges();
}

}  // namespace nbdraid::raid
