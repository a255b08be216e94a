#ifndef NBDRAID_RAID_LOG_LOG_BUDGET_H_
#define NBDRAID_RAID_LOG_LOG_BUDGET_H_

#include <cstdint>
#include <optional>
#include <utility>

#include "absl/status/statusor.h"
#include "io/sync.h"
#include "io/task.h"
#include "raid/log/dirty_pages.h"
#include "raid/log/journal.h"
#include "raid/log/log.h"
#include "raid/state/environment.h"
#include "raid/state/event.h"
#include "raid/state/run_state.h"

namespace nbdraid::raid {

// Rations the log's space: clients leave room for the parity of all that is
// dirty, so draining never waits for them. All but the events need a log.
class LogBudget {
 public:
  // Room in the log, promised until this is destroyed.
  class [[nodiscard]] Reservation {
   public:
    Reservation() = default;
    Reservation(Reservation&& other) noexcept
        : owner_(std::exchange(other.owner_, nullptr)), pages_(other.pages_) {}
    Reservation& operator=(Reservation&& other) noexcept {
      std::swap(owner_, other.owner_);
      std::swap(pages_, other.pages_);
      return *this;
    }
    ~Reservation();

   private:
    friend class LogBudget;
    Reservation(LogBudget* owner, uint64_t pages)
        : owner_(owner), pages_(pages) {
      owner->promised_ += pages;
    }

    LogBudget* owner_ = nullptr;
    uint64_t pages_ = 0;
  };

  // A drain that is short of room takes at least this many rows for its meta
  // page, since only half that share of meta pages is set aside.
  static constexpr uint64_t kFewestRowsWhenTight = 16;

  LogBudget(const Environment& env, const RunState& run, const Journal& journal,
            const DirtyPages& dirty)
      : env_(env), run_(run), journal_(journal), dirty_(dirty) {}

  // More or less of the log is free to be promised.
  const Event& room_changed() const { return room_changed_; }
  // A client or a drain has begun to wait for room.
  const Event& room_wanted() const { return room_wanted_; }

  // Waits, first come first served, until a client may log this many pages.
  io::Task<absl::StatusOr<Reservation>> Reserve(uint64_t pages);
  // For draining and reclaiming, which may use the room that is set aside.
  std::optional<Reservation> TryReserve(uint64_t pages);
  // Room for a primer (see linux_limits.h), if Linux could need one to replay
  // what is logged now, and a drain can spare the room.
  std::optional<Reservation> TryReservePrimer();
  // What must stay free on account of this much dirty data.
  uint64_t SetAsideFor(uint64_t rows, uint64_t pages) const;

  bool has_promises() const { return promised_ > 0; }
  bool client_waits() const { return awaited_ > 0; }
  bool anyone_waits() const { return client_waits() || drain_waits_; }
  void NoteDrainWaits();
  void NoteReclaimed() { drain_waits_ = false; }

  // The log has gone on further beyond its oldest data than Linux can follow.
  bool too_long() const;
  // The share of the ring that is spoken for until something is drained. Above
  // 1, a waiting client cannot go on.
  double Fullness() const;
  // Draining has begun to use up the margin beyond what is set aside.
  bool tight() const;

 private:
  Log& log() const { return *journal_.log(); }
  bool priming() const;
  uint64_t Margin() const;
  uint64_t RoomToDrain(uint64_t rows) const;
  uint64_t SetAside() const {
    return SetAsideFor(dirty_.index().rows(), dirty_.index().pages());
  }

  const Environment& env_;
  const RunState& run_;
  const Journal& journal_;
  const DirtyPages& dirty_;
  Event room_changed_{env_.loop,
                      {&env_.tuning.changed(), &journal_.changed(),
                       &journal_.moved(), &dirty_.changed()}};
  Event room_wanted_{env_.loop};
  Event room_or_failure_{env_.loop, {&room_changed_, &run_.changed()}};
  io::Semaphore queue_{env_.loop, 1};
  uint64_t promised_ = 0;
  uint64_t awaited_ = 0;
  bool drain_waits_ = false;
};

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_LOG_LOG_BUDGET_H_
