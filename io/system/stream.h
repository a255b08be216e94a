#ifndef NBDRAID_IO_SYSTEM_STREAM_H_
#define NBDRAID_IO_SYSTEM_STREAM_H_

#include <cstddef>
#include <memory>
#include <span>

#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "absl/time/time.h"
#include "io/buffer.h"
#include "io/task.h"

namespace nbdraid::io {

// A connection. One coroutine may receive while another sends. No memory is
// lent to it across a wait, so a stalled peer ties none down.
class Stream {
 public:
  virtual ~Stream() = default;

  // These move what they can at once and return how much, which may be 0. The
  // end of the input is OutOfRange.
  virtual absl::StatusOr<size_t> TryReceive(Bytes bytes) = 0;
  virtual absl::StatusOr<size_t> TrySend(
      std::span<const ConstBytes> pieces) = 0;

  // These return when it is worth trying again, or at `deadline`.
  virtual Task<> WaitReadable(absl::Time deadline) = 0;
  virtual Task<> WaitWritable(absl::Time deadline) = 0;

  // If so, another thread may do the receiving, with TryReceive and
  // BlockUntilReadable. That is false if nothing came in time.
  virtual bool CanReceiveAside() const { return false; }
  virtual bool BlockUntilReadable(absl::Duration /*patience*/) { return false; }

  // Ends the current waits early.
  virtual void Wake() = 0;

  // Waits until closing would lose nothing that was sent, or until `deadline`.
  virtual Task<> Drain(absl::Time deadline) = 0;

  // Ends all waits and fails all later calls.
  virtual void Close() = 0;

  // Waits for at least one byte, and returns how many came.
  Task<absl::StatusOr<size_t>> Receive(Bytes bytes);
  Task<absl::Status> ReceiveAll(Bytes bytes);
  Task<absl::Status> SendAll(ConstBytes bytes);
};

// A source of connections.
class Listener {
 public:
  virtual ~Listener() = default;

  // The next connection, or null once Close has been called.
  virtual Task<std::unique_ptr<Stream>> Accept() = 0;
  virtual void Close() = 0;
};

}  // namespace nbdraid::io

#endif  // NBDRAID_IO_SYSTEM_STREAM_H_
