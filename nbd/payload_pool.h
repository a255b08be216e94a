#ifndef NBDRAID_NBD_PAYLOAD_POOL_H_
#define NBDRAID_NBD_PAYLOAD_POOL_H_

#include <cstddef>

#include "absl/time/time.h"
#include "io/buffer.h"
#include "io/loop.h"
#include "io/sync.h"
#include "io/task.h"

namespace nbdraid::nbd {

struct Payload {
  io::Semaphore::Permit permit;
  io::Buffer buffer;
};

// The memory for all clients' data in flight. Small, medium and large requests
// each have a share, so that none waits behind a much larger one.
class PayloadPool {
 public:
  // How often a holder that waits for its client should ask Overstayed.
  static constexpr absl::Duration kGrace = absl::Milliseconds(50);
  static constexpr size_t kRefillBytes = 256 * io::kKiB;

  explicit PayloadPool(io::Loop& loop);

  io::Task<Payload> Acquire(size_t size);

  // Up to kRefillBytes for the reply at the head of a connection's queue. It
  // must not wait for memory that the replies behind it hold.
  io::Task<Payload> AcquireRefill(size_t size);

  // Whether memory that has been waiting on a client since `since` must be
  // given back: others need it, and the client has stopped or is very slow.
  bool Overstayed(absl::Time since, absl::Time last_progress) const;

 private:
  io::Task<Payload> AcquireFrom(io::Semaphore& share, size_t size);

  io::Loop& loop_;
  io::Semaphore small_;
  io::Semaphore medium_;
  io::Semaphore large_;
  io::Semaphore refills_;
  int waiting_ = 0;
};

}  // namespace nbdraid::nbd

#endif  // NBDRAID_NBD_PAYLOAD_POOL_H_
