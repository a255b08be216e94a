#include "io/loop.h"

#include <coroutine>

namespace nbdraid::io {
namespace {

// Coroutines that keep waking each other must not keep I/O from starting.
constexpr int kMostRoundsBetweenPolls = 64;

struct Alarm final : Loop::Timer {
  explicit Alarm(Loop& owner) : loop(owner) {}
  void Fire() override { loop.Post(sleeper); }

  Loop& loop;
  std::coroutine_handle<> sleeper;
};

}  // namespace

void Loop::Schedule(Timer& timer, absl::Time when) {
  Cancel(timer);
  timer.entry_ = timers_.emplace(when, &timer);
}

void Loop::Cancel(Timer& timer) {
  if (timer.entry_) timers_.erase(*timer.entry_);
  timer.entry_.reset();
}

Task<> Loop::Sleep(absl::Duration duration) {
  Alarm alarm(*this);
  Schedule(alarm, Now() + duration);
  co_await Suspend([&](std::coroutine_handle<> self) { alarm.sleeper = self; });
}

Task<> Loop::Yield() {
  co_await Suspend(
      [&](std::coroutine_handle<> self) { yielded_.push_back(self); });
}

Task<> Loop::WorkOnBytes(uint64_t bytes, absl::FunctionRef<void()> work) {
  if (bytes >= kManyBytes) co_return co_await WorkAside(work);
  work();
}

Task<> Loop::WorkAside(absl::FunctionRef<void()> work) {
  co_await Yield();
  work();
}

void Loop::RunUntil(absl::FunctionRef<bool()> done) {
  for (RunReady(); !done(); RunReady()) {
    if (!ready_.empty() || !yielded_.empty()) {
      Poll(absl::InfinitePast());
    } else {
      Poll(timers_.empty() ? absl::InfiniteFuture() : timers_.begin()->first);
    }
    FireTimers();
  }
}

internal::Detached Loop::Signal(Task<> task, bool& done) {
  co_await task;
  done = true;
}

void Loop::RunReady() {
  for (int round = 1; round <= kMostRoundsBetweenPolls; ++round) {
    if (ready_.empty() || round == kMostRoundsBetweenPolls) {
      ready_.insert(ready_.end(), yielded_.begin(), yielded_.end());
      yielded_.clear();
    }
    if (ready_.empty()) return;
    running_.swap(ready_);
    Reorder(running_);
    for (const std::coroutine_handle<> coroutine : running_) coroutine.resume();
    running_.clear();
  }
}

void Loop::FireTimers() {
  if (timers_.empty()) return;
  const absl::Time now = Now();
  while (!timers_.empty() && timers_.begin()->first <= now) {
    Timer& timer = *timers_.begin()->second;
    Cancel(timer);
    timer.Fire();
  }
}

}  // namespace nbdraid::io
