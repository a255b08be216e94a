#ifndef NBDRAID_NBD_OUTBOX_H_
#define NBDRAID_NBD_OUTBOX_H_

#include <cstddef>
#include <cstdint>
#include <deque>
#include <vector>

#include "absl/time/time.h"
#include "io/block_device.h"
#include "io/loop.h"
#include "io/sync.h"
#include "io/system/stream.h"
#include "io/task.h"
#include "nbd/payload_pool.h"
#include "nbd/protocol.h"

namespace nbdraid::nbd {

struct Reply {
  Encoder header;
  io::Semaphore::Permit window;  // Held until the reply has been sent.
  // The answer to a read at `offset` is `payload` and then `unread` more bytes.
  uint64_t offset = 0;
  Payload payload;
  uint64_t unread = 0;
};

// Sends a client's replies, many with each system call.
//
// A client that stops reading must not keep memory that others need. Its read
// data is then dropped, and read again when it is ready for it. That is sound
// since, to the client, those reads are still in flight.
class Outbox {
 public:
  Outbox(io::Loop& loop, io::Stream& stream, io::BlockDevice& device,
         PayloadPool& pool)
      : loop_(loop),
        stream_(stream),
        device_(device),
        pool_(pool),
        changed_(loop) {}

  void Push(Reply reply);

  // Sends until Finish has been called and nothing is left. If that fails it
  // closes the stream, and later replies are dropped.
  io::Task<> Run();
  void Finish();

  // Gives up once the client has kept it waiting for this long in all.
  void LimitPatience(absl::Duration patience) { patience_ = patience; }

  bool broken() const { return broken_; }

 private:
  // What is left to send of a reply. `data` is of its payload, at reply.offset.
  struct Entry {
    Reply reply;
    size_t header_sent = 0;
    io::ConstBytes data;
    absl::Time waiting_since = absl::InfiniteFuture();
  };

  void SendWhatFits();
  void SendOnce();
  size_t CollectPieces();
  void Consume(size_t count);
  bool NeedsRefill() const;
  io::Task<> Refill();
  io::Task<> WaitForClient();
  void DropData();
  void Break();

  io::Loop& loop_;
  io::Stream& stream_;
  io::BlockDevice& device_;
  PayloadPool& pool_;
  io::Condition changed_;
  std::deque<Entry> queue_;
  std::vector<io::ConstBytes> pieces_;
  size_t pushed_since_send_ = 0;
  absl::Time last_progress_ = absl::InfiniteFuture();  // Infinite: just now.
  absl::Duration patience_ = absl::InfiniteDuration();
  bool blocked_ = false;
  bool broken_ = false;
  bool finished_ = false;
};

}  // namespace nbdraid::nbd

#endif  // NBDRAID_NBD_OUTBOX_H_
