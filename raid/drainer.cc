#include "raid/drainer.h"

#include <algorithm>
#include <utility>

#include "absl/cleanup/cleanup.h"
#include "absl/strings/str_cat.h"
#include "io/status_macros.h"
#include "raid/cell_ranges.h"

namespace nbdraid::raid {
namespace {

using io::Task;
using journal::Position;

constexpr int kMostJobs = 4;
constexpr double kLogRunsLow = 0.75;
constexpr int kFailuresToStall = 3;
constexpr absl::Duration kRetryWhenAwaited = absl::Milliseconds(50);
constexpr absl::Duration kRetryReads = absl::Milliseconds(250);
constexpr absl::Duration kRetry = absl::Seconds(2);
// Long enough for an error to have lasted, after which the drain goes on.
constexpr absl::Duration kLongestWait =
    absl::Seconds(UnreadableRows::kPatienceSeconds + 5);
constexpr absl::Duration kLongestWaitToStop = absl::Seconds(5);

bool HasLogErrors(const BatchRow& row) {
  return row.write.empty() && row.log_errors != row.log_damage;
}

bool HasReadErrors(const BatchRow& row) {
  return row.write.empty() && !(row.read_errors | row.log_errors).empty();
}

}  // namespace

Task<> Drainer::Run() {
  while (!context_.closing) {
    const bool may_write = !context_.read_only && !roster_.failed();
    co_await context_.changed.WaitUntil(may_write ? StartJobs()
                                                  : absl::InfiniteFuture());
  }
  (co_await jobs_.Join()).IgnoreError();
}

template <typename Pending>
Task<absl::Status> Drainer::WaitWhile(Pending pending) {
  const uint64_t stalls = context_.stalls;
  ++waiters_;
  const absl::Cleanup done = [&] { --waiters_; };
  context_.changed.NotifyAll();
  while (pending()) {
    CO_RETURN_IF_ERROR(roster_.Health());
    if (journal_.halted()) co_return JournalHalted();
    if (context_.stalls != stalls) co_return context_.stall;
    if (context_.read_only)
      co_return absl::FailedPreconditionError("the array is read-only");
    co_await context_.changed.Wait();
  }
  co_return absl::OkStatus();
}

Task<absl::Status> Drainer::DrainAll() {
  const std::shared_ptr<Log> log = journal_.log();
  if (log) co_await log->writer.EndStretch();
  if (log && log == journal_.log()) requested_ = log->space.BoundaryAtHead();
  const Position boundary = requested_;
  co_return co_await WaitWhile([&] {
    return !backlog_.empty() || (log && log->space.PinnedBefore(boundary));
  });
}

Task<absl::Status> Drainer::DrainCompletely() {
  CO_RETURN_IF_ERROR(co_await DrainAll());
  co_return co_await WaitWhile([&] { return jobs_.size() > 0; });
}

Task<absl::Status> Drainer::DrainToLimit() {
  ++limit_waiters_;
  const absl::Cleanup done = [&] { --limit_waiters_; };
  co_return co_await WaitWhile(
      [&] { return dirty_.index().pages() > context_.dirty_limit(); });
}

Task<absl::Status> Drainer::DrainHeld() {
  return WaitWhile([this] { return backlog_.out_of_space(); });
}

void Drainer::SetShortfall(uint64_t pages) {
  const uint64_t dirty = dirty_.index().pages();
  std::optional<uint64_t> level;
  if (pages > 0) level = dirty - std::min(dirty, pages);
  if (std::exchange(awaited_level_, level) != level && level)
    context_.changed.NotifyAll();
}

void Drainer::ForgetLog() {
  requested_ = making_room_ = Position();
  stranded_.clear();
  wrote_unlogged_ = false;
  picker_.Reconsider(Position());
}

absl::Time Drainer::StartJobs() {
  const absl::Time now = context_.loop.Now();
  const absl::Duration soon = reads_fail_ ? kRetryReads : kRetryWhenAwaited;
  const absl::Time retry = failed_at_ + (Awaited() ? soon : kRetry);
  if (now < retry) return retry;

  absl::Time wake = absl::InfiniteFuture();
  const uint64_t most_rows = context_.settings.writeback.jobs;
  while (jobs_.size() < kMostJobs && picker_.rows_picked() < most_rows) {
    Job job{.pick = {.most_rows = std::min(context_.batch_rows(),
                                           most_rows - picker_.rows_picked())}};
    if (!backlog_.empty()) picker_.AddBacklog(job.pick);
    job.replay = !job.pick.empty();
    if (!job.replay && journal_.log() && !backlog_.out_of_space())
      PickDirty(job.pick, now, wake);
    if (job.pick.empty()) break;
    if (!job.replay && !ReserveRoom(job)) {
      picker_.Release(job.pick);
      picker_.Reconsider(Position());
      break;
    }
    jobs_.Spawn(RunJob(std::move(job)));
  }
  return wake;
}

void Drainer::PickDirty(DrainPicker::Pick& pick, absl::Time now,
                        absl::Time& wake) {
  const uint64_t dirty = dirty_.index().pages();
  const uint64_t limit = context_.dirty_limit();
  const uint64_t level = std::min(awaited_level_.value_or(dirty),
                                  limit_waiters_ > 0 ? limit : dirty);
  const WritebackPolicy::Order order = policy_.Decide(
      context_.settings.writeback,
      {.now = now,
       .limit = limit,
       .dirty = dirty,
       .draining = draining_pages_,
       .in_full_stripes =
           std::min(dirty, dirty_.full_bands().size() * kBandRows *
                               context_.geometry.data_members()),
       .shortfall = dirty - std::min(dirty, level),
       .write_through =
           context_.settings.journal_mode == JournalMode::kWriteThrough,
       .last_request = context_.last_request,
       .last_request_on_members = context_.last_request_on_members});
  wake = std::min(wake, order.ask_again);
  if (dirty == 0) return;

  journal::Space& space = journal_.log()->space;
  const Position overdue = Overdue(now, wake);
  if (space.PinnedBefore(overdue))
    picker_.AddLoggedBefore(pick, space, overdue);
  if (!pick.empty() || order.pages == 0) return;
  picker_.AddFullStripes(pick, order.pages);
  if (pick.empty() && !order.only_full_stripes)
    picker_.AddAny(pick, order.pages);
  policy_.NoteStarted(order, pick.pages, now);
}

Position Drainer::Overdue(absl::Time now, absl::Time& wake) {
  const WritebackSettings& settings = context_.settings.writeback;
  Log& log = *journal_.log();
  if (journal_.suspended()) return log.space.BoundaryAtHead();

  // The log is a ring, so only its oldest rows make room. Finding them takes a
  // search of the index, so they are taken a good part of the ring at a time.
  const double fullness = journal_.Fullness();
  const bool low = settings.running
                       ? fullness > kLogRunsLow || journal_.too_long()
                       : journal_.client_waits() && fullness > 1;
  if (low && !log.space.PinnedBefore(making_room_)) {
    const Position oldest = log.space.OldestNeeded();
    const uint64_t part = std::max(
        log.ring.pages() / 64, std::min<uint64_t>(log.ring.pages() / 4, 4096));
    making_room_ = log.space.BoundaryAfter(
        oldest + std::min(part, (log.space.head() - oldest) / 2));
  }

  Position overdue = std::max(requested_, making_room_);
  if (settings.running && settings.max_age != absl::InfiniteDuration()) {
    const Position aged = log.space.BoundaryAfter(now - settings.max_age);
    wake = std::min(wake, log.space.TimeAt(aged) + settings.max_age);
    overdue = std::max(overdue, aged);
  }
  return overdue;
}

bool Drainer::ReserveRoom(Job& job) {
  if (!journal_.working()) return true;
  const uint64_t parity = context_.geometry.parity_members();
  if (parity > 0 && journal_.tight())
    picker_.TopUp(job.pick, Journal::kFewestRowsWhenTight);
  const uint64_t rows = job.pick.rows.size();
  job.room = journal_.TryReserve(
      parity == 0 ? 0 : rows * parity + journal::MetaPagesFor(rows));
  if (job.room) return true;

  journal::Space& space = journal_.log()->space;
  const bool room_will_come = journal_.has_promises() || !backlog_.empty() ||
                              space.OldestNeeded() > space.tail();
  if (room_will_come) {
    journal_.NoteDrainWaits();
    return false;
  }
  context_.notice(
      "the journal has no room for the parity of its data, which is written "
      "without it");
  journal_.set_overflowed(true);
  return true;
}

Task<> Drainer::RunJob(Job job) {
  const std::vector<RowRange> ranges = job.pick.Ranges();
  const uint64_t pages = job.replay ? 0 : job.pick.pages;
  draining_pages_ += pages;
  std::vector<io::RangeLock::Claim> claims;
  claims.reserve(ranges.size());
  for (const RowRange rows : ranges)
    claims.push_back(context_.ClaimRows(rows, io::RangeLock::Mode::kExclusive));
  co_await context_.loop.Yield();
  for (io::RangeLock::Claim& claim : claims) co_await claim.Granted();

  const absl::Time began = context_.loop.Now();
  const bool logged = job.room.has_value();
  RowBatch batch(context_.geometry, ranges);
  const absl::Status status = co_await Write(batch, job);
  draining_pages_ -= pages;
  picker_.Release(job.pick);
  // A search for old pages passed these rows over, and they may still have
  // some.
  if (!status.ok() || job.replay) picker_.Reconsider(Position());
  if (status.ok()) {
    if (pages > 0) {
      policy_.NoteDrainSpeed((context_.loop.Now() - began) /
                             (pages * jobs_.size()));
    }
    if (began > failed_at_) {
      failures_ = 0;
      journal_.set_halted(false);
    }
  } else if (!logged || !journal_.suspended()) {
    NoteFailure(status, std::ranges::any_of(batch.rows(), HasReadErrors));
  }
  context_.changed.NotifyAll();
}

Task<absl::Status> Drainer::Write(RowBatch& batch, const Job& job) {
  // What is written without the log makes the array dirty. If the log is to be
  // replayed after all, it is best left as the only record. A degraded array
  // could not resync, so it does not begin what it might not finish.
  const bool dare_not =
      roster_.degraded() > 0 && journal_.dropped_out() && !wrote_unlogged_;
  bool stranded =
      NeedsFailedJournal() && (dare_not || !co_await journal_.Answers());
  absl::Status status = JournalHalted();
  if (!stranded) {
    wrote_unlogged_ |= roster_.journal_broken();
    const Committer::Options options = {.logged = job.room.has_value(),
                                        .last_resort = Awaited() && !stopping_};
    status = co_await (job.replay ? committer_.Replay(batch, options)
                                  : committer_.Commit(batch, options));
    stranded = !status.ok() && journal_.dropped_out() &&
               std::ranges::any_of(batch.rows(), HasLogErrors);
  }
  if (stranded && NeedsFailedJournal()) Halt();
  co_return status;
}

bool Drainer::NeedsFailedJournal() const {
  return roster_.journal_broken() && !journal_.given_up() &&
         (dirty_.AnyOnlyInLog() || !backlog_.logged().empty());
}

void Drainer::Halt() {
  if (journal_.halted()) return;
  if (stranded_.empty())
    context_.notice(std::string(JournalHalted().message()));
  std::vector<Cell> cells = dirty_.OnlyInLog();
  for (const auto& [key, ref] : backlog_.logged().cells()) {
    if (context_.geometry.RolesOf(key.row()).data.contains(key.slot()))
      cells.push_back(key.cell());
  }
  stranded_ = RangesOf(context_.geometry, cells);
  journal_.set_halted(true);
}

bool Drainer::Awaited() const {
  return waiters_ > 0 || awaited_level_ || journal_.client_waits();
}

void Drainer::NoteFailure(const absl::Status& error, bool from_read_errors) {
  // Giving up a page that a dead journal cannot return is progress.
  if (absl::IsDataLoss(error) && journal_.suspended() && dirty_.AnyLost())
    return;
  const absl::Time now = context_.loop.Now();
  failed_at_ = now;
  // Errors that nobody waited for have used up nobody's patience.
  if (failures_++ == 0 || !Awaited()) failing_since_ = now;
  reads_fail_ = from_read_errors && absl::IsAborted(error);
  if (failures_ < kFailuresToStall || journal_.halted()) return;
  if (failures_ == kFailuresToStall) {
    context_.notice(
        absl::StrCat("cannot write to the members, and will keep trying: ",
                     error.message()));
  }
  if (!reads_fail_ ||
      now - failing_since_ >= (stopping_ ? kLongestWaitToStop : kLongestWait)) {
    context_.Stall(error);
  }
}

}  // namespace nbdraid::raid
