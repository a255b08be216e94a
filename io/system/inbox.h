#ifndef NBDRAID_IO_SYSTEM_INBOX_H_
#define NBDRAID_IO_SYSTEM_INBOX_H_

#include <functional>
#include <mutex>
#include <vector>

#include "io/system/backend.h"
#include "io/system/operation.h"
#include "io/system/unique_fd.h"

namespace nbdraid::io {

// Carries work from other threads to the loop's.
class Inbox final : private Operation {
 public:
  explicit Inbox(UniqueFd event) : event_(std::move(event)) {}

  // From now on `backend`'s turns call what is posted.
  void Attach(Backend& backend);

  // Thread-safe.
  void Post(std::function<void()> work);

 private:
  void Complete(int64_t result) override;

  const UniqueFd event_;
  Backend* backend_ = nullptr;
  std::mutex mutex_;
  std::vector<std::function<void()>> posted_;
};

}  // namespace nbdraid::io

#endif  // NBDRAID_IO_SYSTEM_INBOX_H_
