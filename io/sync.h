#ifndef NBDRAID_IO_SYNC_H_
#define NBDRAID_IO_SYNC_H_

#include <coroutine>
#include <cstdint>
#include <deque>
#include <utility>
#include <vector>

#include "absl/container/inlined_vector.h"
#include "absl/status/status.h"
#include "absl/time/time.h"
#include "io/loop.h"
#include "io/task.h"

namespace nbdraid::io {

// Wakes coroutines when something may have changed. Wait in a loop:
// `while (!ready) co_await changed.Wait();`
class Condition {
 public:
  explicit Condition(Loop& loop) : loop_(loop) {}
  Condition(const Condition&) = delete;
  Condition& operator=(const Condition&) = delete;

  [[nodiscard]] auto Wait() {
    return Suspend(
        [this](std::coroutine_handle<> self) { waiters_.push_back(self); });
  }
  // Returns at the next notification or at `deadline`.
  Task<> WaitUntil(absl::Time deadline);
  void NotifyAll();

 private:
  Loop& loop_;
  absl::InlinedVector<std::coroutine_handle<>, 2> waiters_;
};

// A budget that is handed out first come, first served. With a capacity of one
// it is a mutex.
class Semaphore {
 public:
  // Gives its units back when destroyed.
  class [[nodiscard]] Permit {
   public:
    Permit() = default;
    Permit(Permit&& other) noexcept
        : owner_(std::exchange(other.owner_, nullptr)), units_(other.units_) {}
    Permit& operator=(Permit&& other) noexcept {
      std::swap(owner_, other.owner_);
      std::swap(units_, other.units_);
      return *this;
    }
    ~Permit() {
      if (owner_ != nullptr) owner_->Release(units_);
    }

   private:
    friend class Semaphore;
    Permit(Semaphore* owner, uint64_t units) : owner_(owner), units_(units) {}

    Semaphore* owner_ = nullptr;
    uint64_t units_ = 0;
  };

  Semaphore(Loop& loop, uint64_t capacity) : loop_(loop), capacity_(capacity) {}
  Semaphore(const Semaphore&) = delete;
  Semaphore& operator=(const Semaphore&) = delete;

  // A request for more than the capacity gets all of it.
  Task<Permit> Acquire(uint64_t units = 1);
  uint64_t in_use() const { return in_use_; }

 private:
  struct Waiter {
    uint64_t units;
    std::coroutine_handle<> coroutine;
  };

  void Release(uint64_t units);

  Loop& loop_;
  const uint64_t capacity_;
  uint64_t in_use_ = 0;
  std::deque<Waiter> waiters_;
};

// Runs tasks side by side. It must be empty when destroyed, so Join it on every
// path.
class TaskGroup {
 public:
  explicit TaskGroup(Loop& loop) : emptied_(loop) {}
  ~TaskGroup();

  // The task runs up to its first suspension before Spawn returns.
  void Spawn(Task<> task) { Drive(std::move(task)); }
  void Spawn(Task<absl::Status> task) { Drive(std::move(task)); }

  // Waits until no task is left. Returns the first error since the last Join.
  Task<absl::Status> Join();
  int size() const { return running_; }

 private:
  internal::Detached Drive(Task<> task);
  internal::Detached Drive(Task<absl::Status> task);

  Condition emptied_;
  int running_ = 0;
  absl::Status first_error_;
};

}  // namespace nbdraid::io

#endif  // NBDRAID_IO_SYNC_H_
