#ifndef NBDRAID_IO_TASK_H_
#define NBDRAID_IO_TASK_H_

#include <coroutine>
#include <cstddef>
#include <cstdlib>
#include <optional>
#include <utility>

#include "io/frame_pool.h"

namespace nbdraid::io {

template <typename T>
class Task;

namespace internal {

// NOLINTBEGIN(readability-identifier-naming): the language fixes these names.
struct PromiseBase {
  struct ResumeCaller : std::suspend_always {
    template <typename Promise>
    std::coroutine_handle<> await_suspend(
        std::coroutine_handle<Promise> self) noexcept {
      return self.promise().caller;
    }
  };

  static void* operator new(size_t size) { return AllocateFrame(size); }
  static void operator delete(void* frame) { FreeFrame(frame); }

  std::suspend_always initial_suspend() noexcept { return {}; }
  ResumeCaller final_suspend() noexcept { return {}; }
  void unhandled_exception() { std::abort(); }

  std::coroutine_handle<> caller;
};

template <typename T>
struct Promise : PromiseBase {
  Task<T> get_return_object() { return Task<T>(*this); }
  void return_value(T value) { result.emplace(std::move(value)); }
  // NOLINTNEXTLINE(bugprone-unchecked-optional-access): the task has ended.
  T Take() { return std::move(*result); }

  std::optional<T> result;
};

template <>
struct Promise<void> : PromiseBase {
  Task<void> get_return_object();
  void return_void() {}
  void Take() {}
};

// A coroutine that starts at once and frees itself when it ends.
struct Detached {
  struct promise_type : PromiseBase {
    Detached get_return_object() { return {}; }
    std::suspend_never initial_suspend() noexcept { return {}; }
    std::suspend_never final_suspend() noexcept { return {}; }
    void return_void() {}
  };
};

}  // namespace internal

// A coroutine that starts when it is awaited. There is no cancellation: once
// started it runs to its end, and whatever it refers to must live that long.
template <typename T = void>
class [[nodiscard]] Task {
 public:
  using promise_type = internal::Promise<T>;

  explicit Task(promise_type& promise)
      : handle_(Handle::from_promise(promise)) {}
  Task(Task&& other) noexcept : handle_(std::exchange(other.handle_, {})) {}
  Task& operator=(Task&& other) noexcept {
    std::swap(handle_, other.handle_);
    return *this;
  }
  ~Task() {
    if (handle_) handle_.destroy();
  }

  bool await_ready() const noexcept { return false; }
  std::coroutine_handle<> await_suspend(std::coroutine_handle<> caller) {
    handle_.promise().caller = caller;
    return handle_;
  }
  T await_resume() { return handle_.promise().Take(); }

 private:
  using Handle = std::coroutine_handle<promise_type>;
  Handle handle_;
};

inline Task<void> internal::Promise<void>::get_return_object() {
  return Task<void>(*this);
}
// NOLINTEND(readability-identifier-naming)

// A task that has nothing to wait for.
template <typename T>
Task<T> Ready(T value) {
  co_return std::move(value);
}

}  // namespace nbdraid::io

#endif  // NBDRAID_IO_TASK_H_
