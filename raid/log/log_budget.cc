#include "raid/log/log_budget.h"

#include "absl/cleanup/cleanup.h"
#include "glog/logging.h"
#include "io/buffer.h"
#include "io/status_macros.h"
#include "raid/log/linux_limits.h"
#include "raid/state/device_table.h"

namespace nbdraid::raid {

using io::Task;

LogBudget::Reservation::~Reservation() {
  if (owner_ == nullptr) return;
  CHECK_GE(owner_->promised_, pages_);
  owner_->promised_ -= pages_;
  owner_->room_changed_.Notify();
}

Task<absl::StatusOr<LogBudget::Reservation>> LogBudget::Reserve(
    uint64_t pages) {
  const uint64_t stalls = run_.stalls();
  const io::Semaphore::Permit turn = co_await queue_.Acquire();
  const absl::Cleanup done = [&] { awaited_ = 0; };
  while (true) {
    CO_RETURN_IF_ERROR(run_.Health());
    if (!journal_.working()) co_return JournalFailed();
    if (promised_ + SetAside() + Margin() + pages <= log().space.free())
      co_return Reservation(this, pages);
    CO_RETURN_IF_ERROR(run_.StallSince(stalls));
    if (std::exchange(awaited_, pages) == 0) room_wanted_.Notify();
    co_await room_or_failure_.Wait();
  }
}

std::optional<LogBudget::Reservation> LogBudget::TryReserve(uint64_t pages) {
  if (promised_ + pages > log().space.free()) return std::nullopt;
  return Reservation(this, pages);
}

std::optional<LogBudget::Reservation> LogBudget::TryReservePrimer() {
  const uint64_t pages = PrimerPages(env_.map.geometry());
  if (!priming() || promised_ + RoomToDrain(dirty_.index().rows()) + pages >
                        log().space.free())
    return std::nullopt;
  return Reservation(this, pages);
}

uint64_t LogBudget::SetAsideFor(uint64_t rows, uint64_t pages) const {
  const uint64_t parity = rows * env_.map.parity_members();
  if (parity == 0) return 0;
  // A recovery may find more than the limit in force allows.
  const bool beyond_linux =
      env_.tuning.dirty_limit_raised() ||
      dirty_.index().pages() > env_.tuning.cached_dirty_limit();
  if (beyond_linux) return RoomToDrain(rows);
  // To recover, Linux logs each row's data again and then its parity, each with
  // a meta page, and does not check for room.
  return pages + parity + 2 * rows;
}

uint64_t LogBudget::RoomToDrain(uint64_t rows) const {
  return rows * env_.map.parity_members() +
         io::DivideUp(rows, kFewestRowsWhenTight / 2);
}

bool LogBudget::priming() const {
  // In a smaller ring, primers would take too much of the room.
  constexpr uint64_t kFewestRingPages = 2048;
  return env_.traits.linux_can_replay && !env_.tuning.dirty_limit_raised() &&
         log().ring.pages() >= kFewestRingPages &&
         (env_.tuning.writes_back() || !dirty_.index().empty());
}

uint64_t LogBudget::Margin() const {
  return 16 + log().ring.pages() / 64 +
         (priming() ? PrimerPages(env_.map.geometry()) : 0);
}

bool LogBudget::too_long() const {
  return priming() && log().space.head() - log().space.OldestNeeded() >
                          LongestLogForLinux(env_.tuning.dirty_limit());
}

void LogBudget::NoteDrainWaits() {
  log().space.ForgetStretches();  // Going on matters more than Linux does.
  drain_waits_ = true;
  room_wanted_.Notify();
}

double LogBudget::Fullness() const {
  const uint64_t needed = log().space.head() - log().space.NextTail();
  return static_cast<double>(needed + SetAside() + Margin() + awaited_) /
         static_cast<double>(log().ring.pages() - 1);
}

bool LogBudget::tight() const {
  return promised_ + SetAside() + Margin() / 2 > log().space.free();
}

}  // namespace nbdraid::raid
