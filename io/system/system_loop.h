#ifndef NBDRAID_IO_SYSTEM_SYSTEM_LOOP_H_
#define NBDRAID_IO_SYSTEM_SYSTEM_LOOP_H_

#include <coroutine>
#include <cstdint>
#include <functional>
#include <memory>
#include <vector>

#include "absl/status/statusor.h"
#include "absl/time/time.h"
#include "io/loop.h"
#include "io/system/operation.h"
#include "io/task.h"

namespace nbdraid::io {

class Backend;
class Inbox;
class ThreadPool;

struct LoopOptions {
  // If false, or if the kernel refuses io_uring, the loop uses poll and
  // threads.
  bool use_io_uring = true;
};

// The loop of a real process. Create it after any fork, on the thread that will
// run it. It must outlive everything that was given a reference to it.
class SystemLoop final : public Loop {
 public:
  static absl::StatusOr<std::unique_ptr<SystemLoop>> Create(
      LoopOptions options = {});
  ~SystemLoop() override;

  absl::Time Now() override;
  uint64_t Random() override;

  bool uses_io_uring() const { return uses_io_uring_; }
  // Counts its looks at what has completed.
  uint64_t turns() const { return turns_; }

  // Has the loop's thread call `work` soon. This alone is thread-safe.
  void PostFromAnyThread(std::function<void()> work);

  // Calls `work`, which may block, on another thread.
  Task<> Offload(std::function<void()> work);

  // `operation` must live until its Complete is called, which is never from
  // within these calls. It has begun before the next timer fires.
  void Start(Operation& operation);
  // Makes a kPoll that has not completed do so soon.
  void CancelPoll(Operation& operation);

  // Owns an operation that nobody waits for, until it is discarded or the loop
  // is destroyed.
  void Adopt(std::unique_ptr<Operation> operation);
  void Discard(const Operation& operation);

 protected:
  void Poll(absl::Time deadline) override;
  Task<> WorkAside(absl::FunctionRef<void()> work) override;

 private:
  SystemLoop();

  absl::Duration clock_offset_;
  bool uses_io_uring_ = false;
  uint64_t turns_ = 0;
  std::vector<std::unique_ptr<Operation>> adopted_;  // Outlive the backend.
  std::shared_ptr<Inbox> inbox_;
  std::unique_ptr<ThreadPool> threads_;
  std::unique_ptr<Backend> backend_;
};

// Lets one coroutine at a time wait for a file descriptor that it does not own.
class FdWatch final : private Operation, private Loop::Timer {
 public:
  FdWatch(SystemLoop& loop, int descriptor);

  // Waits for any of poll(2)'s `wanted` events. Returns those that came, errors
  // and hang-ups included, or 0 at `deadline` or after Interrupt.
  Task<int> Wait(int wanted, absl::Time deadline = absl::InfiniteFuture());

  // Ends the current Wait, if there is one.
  void Interrupt();

 private:
  void Complete(int64_t result) override;
  void Fire() override { Interrupt(); }

  SystemLoop& loop_;
  std::coroutine_handle<> waiter_;
  bool interrupted_ = false;
  int ready_ = 0;
};

// Whether this process may run on more than one processor.
bool HasSeveralProcessors();

}  // namespace nbdraid::io

#endif  // NBDRAID_IO_SYSTEM_SYSTEM_LOOP_H_
