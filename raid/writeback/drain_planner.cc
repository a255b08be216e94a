#include "raid/writeback/drain_planner.h"

#include <algorithm>

#include "glog/logging.h"
#include "journal/space.h"
#include "raid/log/log.h"
#include "raid/state/settings.h"

namespace nbdraid::raid {
namespace {

using journal::Position;

constexpr double kLogRunsLow = 0.75;

uint64_t DirtyPagesOf(const DrainJob& job) {
  return job.replay ? 0 : job.pick.pages;
}

}  // namespace

std::optional<DrainJob> DrainPlanner::Next(absl::Time now, absl::Time& wake) {
  const uint64_t most_rows = env_.tuning.settings().writeback.jobs;
  if (picker_.rows_picked() >= most_rows) return std::nullopt;
  DrainJob job{
      .pick = {.most_rows = std::min(env_.batch_rows(),
                                     most_rows - picker_.rows_picked()),
               .most_ranges = policy_.MostRanges()}};
  if (!pending_.empty()) picker_.AddPending(job.pick);
  job.replay = !job.pick.empty();
  if (!job.replay && journal_.log() && !pending_.out_of_space())
    PickDirty(job.pick, now, wake);
  if (job.pick.empty()) return std::nullopt;
  if (!job.replay && !ReserveRoom(job)) {
    PutBack(job);
    return std::nullopt;
  }
  draining_pages_ += DirtyPagesOf(job);
  return job;
}

void DrainPlanner::NoteDone(const DrainJob& job, absl::Duration took) {
  const uint64_t pages = DirtyPagesOf(job);
  CHECK_GE(draining_pages_, pages);
  draining_pages_ -= pages;
  if (pages > 0) policy_.NoteDrainSpeed(took / pages);
  if (job.replay) {
    PutBack(job);
  } else {
    picker_.Release(job.pick);
  }
}

void DrainPlanner::NoteFailed(const DrainJob& job) {
  CHECK_GE(draining_pages_, DirtyPagesOf(job));
  draining_pages_ -= DirtyPagesOf(job);
  PutBack(job);
}

void DrainPlanner::ForgetLog() {
  making_room_ = Position();
  picker_.Reconsider(Position());
}

void DrainPlanner::PickDirty(DrainPicker::Pick& pick, absl::Time now,
                             absl::Time& wake) {
  const uint64_t dirty = dirty_.index().pages();

  const WritebackPolicy::Order order = policy_.Decide(
      env_.tuning.settings().writeback,
      {.now = now,
       .limit = env_.tuning.dirty_limit(),
       .dirty = dirty,
       .draining = draining_pages_,
       .in_full_stripes =
           std::min(dirty, dirty_.full_bands().size() * kBandRows *
                               env_.map.data_members()),
       .shortfall = demand_.Shortfall(),
       .write_through = !env_.tuning.writes_back(),
       .last_request = activity_.last_request,
       .last_request_on_members = activity_.last_request_on_members});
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

Position DrainPlanner::Overdue(absl::Time now, absl::Time& wake) {
  const WritebackSettings& settings = env_.tuning.settings().writeback;
  Log& log = *journal_.log();
  if (journal_.suspended()) return log.space.BoundaryAtHead();

  // The log is a ring, so only its oldest rows make room. Finding them takes a
  // search of the index, so they are taken a good part of the ring at a time.
  const double fullness = budget_.Fullness();
  const bool low = settings.running
                       ? fullness > kLogRunsLow || budget_.too_long()
                       : budget_.client_waits() && fullness > 1;
  if (low && !log.space.PinnedBefore(making_room_)) {
    const Position oldest = log.space.OldestNeeded();
    const uint64_t part = std::max(
        log.ring.pages() / 64, std::min<uint64_t>(log.ring.pages() / 4, 4096));
    making_room_ = log.space.BoundaryAfter(
        oldest + std::min(part, (log.space.head() - oldest) / 2));
  }

  Position overdue = std::max(demand_.requested(), making_room_);
  if (settings.running && settings.max_age != absl::InfiniteDuration()) {
    const Position aged = log.space.BoundaryAfter(now - settings.max_age);
    wake = std::min(wake, log.space.TimeAt(aged) + settings.max_age);
    overdue = std::max(overdue, aged);
  }
  return overdue;
}

bool DrainPlanner::ReserveRoom(DrainJob& job) {
  if (!journal_.working()) return true;
  const uint64_t parity = env_.map.parity_members();
  if (parity > 0 && budget_.tight())
    picker_.TopUp(job.pick, LogBudget::kFewestRowsWhenTight);
  const uint64_t rows = job.pick.rows.size();
  job.room = budget_.TryReserve(
      parity == 0 ? 0 : rows * parity + journal::MetaPagesFor(rows));
  if (job.room) return true;

  journal::Space& space = journal_.log()->space;
  const bool room_will_come = budget_.has_promises() || !pending_.empty() ||
                              space.OldestNeeded() > space.tail();
  if (room_will_come) {
    budget_.NoteDrainWaits();
    return false;
  }
  env_.notice(
      "the journal has no room for the parity of its data, which is written "
      "without it");
  journal_.set_overflowed(true);
  return true;
}

void DrainPlanner::PutBack(const DrainJob& job) {
  picker_.Release(job.pick);
  picker_.Reconsider(Position());
}

}  // namespace nbdraid::raid
