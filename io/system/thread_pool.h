#ifndef NBDRAID_IO_SYSTEM_THREAD_POOL_H_
#define NBDRAID_IO_SYSTEM_THREAD_POOL_H_

#include <functional>
#include <memory>

#include "io/system/inbox.h"

namespace nbdraid::io {

// Makes blocking calls for the loop. No job waits for another, since that one
// may hang on a dead disk: the pool grows instead, and callers limit their
// jobs. For the same reason nothing ever joins its threads.
class ThreadPool {
 public:
  using Sequel = std::function<void()>;
  using Job = std::function<Sequel()>;

  explicit ThreadPool(std::shared_ptr<Inbox> inbox);
  ~ThreadPool();

  // Calls `job` on another thread, then what it returns on the loop's.
  void Run(Job job);

  // Does any operation but a kPoll.
  void Start(Operation& operation);

 private:
  struct Shared;

  static void* Work(void* shared);
  bool AddThread();

  std::shared_ptr<Shared> shared_;
};

}  // namespace nbdraid::io

#endif  // NBDRAID_IO_SYSTEM_THREAD_POOL_H_
