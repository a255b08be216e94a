#ifndef NBDRAID_IO_SYSTEM_SIGNALS_H_
#define NBDRAID_IO_SYSTEM_SIGNALS_H_

#include <initializer_list>
#include <memory>
#include <optional>

#include "absl/status/statusor.h"
#include "io/system/system_loop.h"
#include "io/system/unique_fd.h"
#include "io/task.h"

namespace nbdraid::io {

// Delivers signals to a coroutine.
class Signals {
 public:
  // Blocks `numbers` for good in this thread, and so in the threads and
  // processes that it starts later. Call it before starting any thread.
  static absl::StatusOr<std::unique_ptr<Signals>> Catch(
      SystemLoop& loop, std::initializer_list<int> numbers);

  // The next signal, or nothing once Close has been called.
  Task<std::optional<int>> Next();
  void Close();

 private:
  Signals(SystemLoop& loop, UniqueFd fd)
      : fd_(std::move(fd)), watch_(loop, fd_.get()) {}

  UniqueFd fd_;
  FdWatch watch_;
  bool closed_ = false;
};

}  // namespace nbdraid::io

#endif  // NBDRAID_IO_SYSTEM_SIGNALS_H_
