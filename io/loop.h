#ifndef NBDRAID_IO_LOOP_H_
#define NBDRAID_IO_LOOP_H_

#include <coroutine>
#include <cstdint>
#include <map>
#include <optional>
#include <type_traits>
#include <utility>
#include <vector>

#include "absl/functional/function_ref.h"
#include "absl/time/time.h"
#include "io/task.h"

namespace nbdraid::io {

// Runs coroutines on one thread, and is their only source of time and chance.
// Nothing here is thread-safe.
class Loop {
 public:
  // Something that happens at a time. It must be cancelled or have fired
  // before it is destroyed.
  class Timer {
   public:
    virtual ~Timer() = default;
    virtual void Fire() = 0;

   private:
    friend class Loop;
    std::optional<std::multimap<absl::Time, Timer*>::iterator> entry_;
  };

  Loop() = default;
  Loop(const Loop&) = delete;
  Loop& operator=(const Loop&) = delete;
  virtual ~Loop() = default;

  // Close to the calendar time, but it never jumps.
  virtual absl::Time Now() = 0;
  virtual uint64_t Random() = 0;

  // Resumes `coroutine` soon, and never from within this call.
  void Post(std::coroutine_handle<> coroutine) { ready_.push_back(coroutine); }

  void Schedule(Timer& timer, absl::Time when);
  void Cancel(Timer& timer);

  Task<> Sleep(absl::Duration duration);

  // Resumes once nothing else is ready to run, before the loop next waits. Work
  // that arrived together can then be done together.
  Task<> Yield();

  // Calls `work`, which goes over this many bytes and touches nothing else that
  // the loop's thread uses. If they are many, other coroutines run meanwhile,
  // and a real loop uses another processor.
  Task<> WorkOnBytes(uint64_t bytes, absl::FunctionRef<void()> work);
  // For fewer, to change threads costs more than it saves.
  static constexpr uint64_t kManyBytes = uint64_t{384} << 10;

  // Runs the loop until `task` ends. Not for use inside a coroutine.
  template <typename T>
  T Run(Task<T> task) {
    if constexpr (std::is_void_v<T>) {
      bool done = false;
      Signal(std::move(task), done);
      RunUntil([&] { return done; });
    } else {
      std::optional<T> result;
      Run(Store(std::move(task), result));
      return *std::move(result);  // NOLINT(bugprone-unchecked-optional-access)
    }
  }

  void RunUntil(absl::FunctionRef<bool()> done);

 protected:
  // Starts queued I/O and posts the coroutines whose I/O has ended. Waits until
  // there is one, or until `deadline`, which may be infinite either way.
  virtual void Poll(absl::Time deadline) = 0;

  virtual Task<> WorkAside(absl::FunctionRef<void()> work);

  // Lets a simulator change the order of coroutines that are ready together.
  virtual void Reorder(std::vector<std::coroutine_handle<>>& /*ready*/) {}

 private:
  static internal::Detached Signal(Task<> task, bool& done);

  template <typename T>
  static Task<> Store(Task<T> task, std::optional<T>& result) {
    result.emplace(co_await task);
  }

  void RunReady();
  void FireTimers();

  std::vector<std::coroutine_handle<>> ready_;
  std::vector<std::coroutine_handle<>> running_;
  std::vector<std::coroutine_handle<>> yielded_;
  std::multimap<absl::Time, Timer*> timers_;
};

// Suspends and hands the coroutine to `park`, which arranges for its
// resumption: `co_await Suspend([&](std::coroutine_handle<> self) { ... })`.
template <typename Park>
struct Suspend : std::suspend_always {
  explicit Suspend(Park function) : park(std::move(function)) {}
  // NOLINTNEXTLINE(readability-identifier-naming)
  void await_suspend(std::coroutine_handle<> self) { park(self); }

  Park park;
};

}  // namespace nbdraid::io

#endif  // NBDRAID_IO_LOOP_H_
