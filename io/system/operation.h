#ifndef NBDRAID_IO_SYSTEM_OPERATION_H_
#define NBDRAID_IO_SYSTEM_OPERATION_H_

#include <sys/uio.h>

#include <cstdint>
#include <span>

namespace nbdraid::io {

// A system call that SystemLoop makes without blocking.
struct Operation {
  enum class Kind : uint8_t {
    kPoll,
    kRead,
    kWrite,
    kSync,
    kAllocate,
    kDiscard,
    kSeek
  };

  virtual ~Operation() = default;

  // Gets the call's result, or minus its errno, on the loop's thread.
  virtual void Complete(int64_t result) = 0;

  Kind kind = Kind::kPoll;
  int fd = -1;
  // The events of poll, the flags of preadv2 and pwritev2, fallocate's mode, or
  // lseek's whence.
  int flags = 0;
  uint64_t offset = 0;
  uint64_t length = 0;            // For kAllocate and kDiscard.
  std::span<const iovec> memory;  // For kRead and kWrite.
};

}  // namespace nbdraid::io

#endif  // NBDRAID_IO_SYSTEM_OPERATION_H_
