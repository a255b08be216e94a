#ifndef NBDRAID_IO_SYSTEM_WATCHDOG_H_
#define NBDRAID_IO_SYSTEM_WATCHDOG_H_

#include <array>
#include <cstddef>
#include <functional>

#include "absl/time/time.h"
#include "io/loop.h"

namespace nbdraid::io {

// Notices a request that takes too long, at the cost of a counter for each.
// It counts its own ticks and not the clock's, so a pause of this process does
// not make every device look hung.
class Watchdog final : private Loop::Timer {
 public:
  // Stands for one request for as long as it lives.
  class Watch {
   public:
    explicit Watch(Watchdog& watchdog);
    Watch(const Watch&) = delete;
    Watch& operator=(const Watch&) = delete;
    ~Watch() { --count_; }

   private:
    int& count_;
  };

  // Calls `expired` when a Watch has lived for `timeout`, or an eighth more.
  Watchdog(Loop& loop, absl::Duration timeout, std::function<void()> expired)
      : loop_(loop), timeout_(timeout), expired_(std::move(expired)) {}
  ~Watchdog() override { loop_.Cancel(*this); }

  absl::Duration timeout() const { return timeout_; }

  // Called from `expired`, makes it be called again after another timeout.
  void Wind();

 private:
  static constexpr int kTicksInTimeout = 8;

  void Fire() override;

  Loop& loop_;
  const absl::Duration timeout_;
  const std::function<void()> expired_;
  std::array<int, kTicksInTimeout + 1> begun_in_tick_{};  // A ring.
  size_t tick_ = 0;
  bool ticking_ = false;
};

}  // namespace nbdraid::io

#endif  // NBDRAID_IO_SYSTEM_WATCHDOG_H_
