#ifndef NBDRAID_IO_SYSTEM_BACKEND_H_
#define NBDRAID_IO_SYSTEM_BACKEND_H_

#include <memory>

#include "absl/time/time.h"
#include "io/system/operation.h"

namespace nbdraid::io {

class ThreadPool;

// How SystemLoop gets its operations done.
class Backend {
 public:
  virtual ~Backend() = default;

  virtual void Start(Operation& operation) = 0;
  virtual void CancelPoll(Operation& operation) = 0;

  // Completes the operations that have ended, waiting up to `patience` for one.
  virtual void Turn(absl::Duration patience) = 0;
};

// Null if the kernel refuses io_uring, or has too old a one.
std::unique_ptr<Backend> MakeUringBackend();

std::unique_ptr<Backend> MakePollBackend(ThreadPool& threads);

}  // namespace nbdraid::io

#endif  // NBDRAID_IO_SYSTEM_BACKEND_H_
