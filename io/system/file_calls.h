#ifndef NBDRAID_IO_SYSTEM_FILE_CALLS_H_
#define NBDRAID_IO_SYSTEM_FILE_CALLS_H_

#include <cstdint>
#include <memory>

#include "absl/container/flat_hash_set.h"
#include "io/buffer.h"
#include "io/system/open_file.h"
#include "io/system/operation.h"
#include "io/system/scatter.h"
#include "io/system/system_loop.h"
#include "io/task.h"

namespace nbdraid::io {

// System calls on one file that can be given up on. The kernel cannot be made
// to drop a call, and may carry it out at any later time. So a call that has
// been given up keeps memory of its own, and the file locked and in quarantine,
// until it does end.
//
// Each returns the call's result, or minus its errno.
class FileCalls final : private Loop::Timer {
 public:
  FileCalls(SystemLoop& loop, std::shared_ptr<const OpenFile> file);
  ~FileCalls() override { loop_.Cancel(*this); }

  Task<int64_t> Read(uint64_t offset, const Scatter& memory);
  Task<int64_t> Write(uint64_t offset, const Scatter& memory, int flags);
  Task<int64_t> Sync();
  Task<int64_t> Allocate(int mode, uint64_t offset, uint64_t length);
  Task<int64_t> Discard(uint64_t offset, uint64_t length);
  Task<int64_t> Seek(uint64_t offset, int whence);

  // Ends the calls in flight, and all later ones, with ETIMEDOUT.
  void Abandon();

 private:
  struct Call;

  void Fire() override;
  std::unique_ptr<Call> NewCall(Operation::Kind kind, uint64_t offset);
  Task<int64_t> Transfer(Operation::Kind kind, uint64_t offset,
                         const Scatter& memory, int flags);
  // These leave `call` null if it is abandoned.
  Task<int64_t> Make(std::unique_ptr<Call>& call);
  Task<int64_t> MakeOnce(std::unique_ptr<Call>& call);

  SystemLoop& loop_;
  const std::shared_ptr<const OpenFile> file_;
  bool can_pin_;
  bool abandoned_ = false;
  std::weak_ptr<const UniqueFd> quarantine_;
  absl::flat_hash_set<Call*> in_flight_;
};

}  // namespace nbdraid::io

#endif  // NBDRAID_IO_SYSTEM_FILE_CALLS_H_
