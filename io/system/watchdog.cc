#include "io/system/watchdog.h"

#include <algorithm>

namespace nbdraid::io {

Watchdog::Watch::Watch(Watchdog& watchdog)
    : count_(watchdog.begun_in_tick_[watchdog.tick_]) {
  ++count_;
  if (!watchdog.ticking_) watchdog.Wind();
}

void Watchdog::Wind() {
  ticking_ = true;
  if (timeout_ == absl::InfiniteDuration()) return;
  loop_.Schedule(*this, loop_.Now() + timeout_ / kTicksInTimeout);
}

void Watchdog::Fire() {
  ticking_ = false;
  tick_ = (tick_ + 1) % begun_in_tick_.size();
  if (begun_in_tick_[tick_] > 0) {
    expired_();
  } else if (std::ranges::max(begun_in_tick_) > 0) {
    Wind();
  }
}

}  // namespace nbdraid::io
