#include "io/sync.h"

#include <algorithm>
#include <utility>

#include "glog/logging.h"

namespace nbdraid::io {

Task<> Condition::WaitUntil(absl::Time deadline) {
  struct Timeout final : Loop::Timer {
    void Fire() override {
      auto& waiters = condition->waiters_;
      auto* found = std::ranges::find(waiters, waiter);
      if (found == waiters.end()) return;
      waiters.erase(found);
      condition->loop_.Post(waiter);
    }

    Condition* condition = nullptr;
    std::coroutine_handle<> waiter;
  } timeout;
  timeout.condition = this;
  Loop& loop = loop_;
  if (deadline != absl::InfiniteFuture()) loop.Schedule(timeout, deadline);
  co_await Suspend([&](std::coroutine_handle<> self) {
    timeout.waiter = self;
    waiters_.push_back(self);
  });
  loop.Cancel(timeout);
}

void Condition::NotifyAll() {
  for (const std::coroutine_handle<> waiter : waiters_) loop_.Post(waiter);
  waiters_.erase(waiters_.begin(), waiters_.end());
}

Task<Semaphore::Permit> Semaphore::Acquire(uint64_t units) {
  units = std::min(units, capacity_);
  if (waiters_.empty() && in_use_ + units <= capacity_) {
    in_use_ += units;
  } else {
    co_await Suspend([&](std::coroutine_handle<> self) {
      waiters_.push_back({.units = units, .coroutine = self});
    });
  }
  co_return Permit(this, units);
}

void Semaphore::Release(uint64_t units) {
  in_use_ -= units;
  while (!waiters_.empty() && in_use_ + waiters_.front().units <= capacity_) {
    in_use_ += waiters_.front().units;
    loop_.Post(waiters_.front().coroutine);
    waiters_.pop_front();
  }
}

TaskGroup::~TaskGroup() { CHECK_EQ(running_, 0) << "TaskGroup was not joined"; }

Task<absl::Status> TaskGroup::Join() {
  while (running_ > 0) co_await emptied_.Wait();
  co_return std::exchange(first_error_, absl::OkStatus());
}

internal::Detached TaskGroup::Drive(Task<> task) {
  ++running_;
  co_await task;
  if (--running_ == 0) emptied_.NotifyAll();
}

internal::Detached TaskGroup::Drive(Task<absl::Status> task) {
  ++running_;
  first_error_.Update(co_await task);
  if (--running_ == 0) emptied_.NotifyAll();
}

}  // namespace nbdraid::io
