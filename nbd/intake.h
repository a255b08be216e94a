#ifndef NBDRAID_NBD_INTAKE_H_
#define NBDRAID_NBD_INTAKE_H_

#include <cstddef>
#include <cstdint>

#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "absl/time/time.h"
#include "io/buffer.h"
#include "io/loop.h"
#include "io/system/stream.h"
#include "io/task.h"
#include "nbd/payload_pool.h"
#include "nbd/request.h"

namespace nbdraid::nbd {

// Reads a client's requests: many small ones with each system call, and large
// payloads straight into their place.
class Intake {
 public:
  Intake(io::Loop& loop, io::Stream& stream) : loop_(loop), stream_(stream) {}

  io::Task<absl::StatusOr<Request>> NextRequest();

  // Waits until at least one byte of a payload has come.
  io::Task<absl::Status> AwaitPayload() { return Gather(1, false); }

  // Fills `bytes`, which are the pool's, unless they overstay. Returns how many
  // it filled.
  io::Task<absl::StatusOr<size_t>> Fill(io::Bytes bytes,
                                        const PayloadPool& pool);

  io::Task<absl::Status> Discard(uint64_t count);

  // Ends the input when the client has no more to send, or at `deadline`.
  void Stop(absl::Time deadline) { stop_at_ = deadline; }

 private:
  static constexpr size_t kBufferBytes = 32 * io::kKiB;

  io::Task<absl::Status> Gather(size_t count, bool between_requests);
  io::ConstBytes Take(size_t most);
  absl::StatusOr<size_t> Receive(io::Bytes bytes);
  io::Task<absl::StatusOr<size_t>> ReceiveAside(io::Bytes bytes);
  bool stopping() const { return stop_at_ != absl::InfiniteFuture(); }

  io::Loop& loop_;
  io::Stream& stream_;
  const io::Buffer buffer_{kBufferBytes};
  io::ConstBytes unread_;
  // The last receive took all there was, so another would be wasted.
  bool drained_ = false;
  absl::Time stop_at_ = absl::InfiniteFuture();
};

}  // namespace nbdraid::nbd

#endif  // NBDRAID_NBD_INTAKE_H_
