#ifndef NBDRAID_JOURNAL_RING_H_
#define NBDRAID_JOURNAL_RING_H_

#include <cstdint>
#include <functional>
#include <memory>
#include <span>
#include <vector>

#include "absl/status/status.h"
#include "io/block_device.h"
#include "io/loop.h"
#include "journal/format.h"

namespace nbdraid::journal {

// The pages of a log, on one device or mirrored on several. It hides the wrap.
class Ring {
 public:
  struct Copy {
    std::shared_ptr<io::BlockDevice> device;
    uint64_t offset = 0;  // Of the ring on the device, in bytes.
  };

  // Hears that a copy failed a write or flush, other than for lack of space. If
  // it returns OK, the ring goes on without that copy.
  using FailureHandler =
      std::function<io::Task<absl::Status>(io::BlockDevice&, absl::Status)>;

  Ring(io::Loop& loop, uint64_t pages, uint32_t seed, std::vector<Copy> copies,
       FailureHandler on_failure = nullptr)
      : loop_(loop),
        pages_(pages),
        seed_(seed),
        copies_(std::move(copies)),
        on_failure_(std::move(on_failure)) {}

  io::Loop& loop() const { return loop_; }
  uint64_t pages() const { return pages_; }
  uint32_t seed() const { return seed_; }
  uint64_t PageOf(Position position) const { return position.value() % pages_; }

  // A snapshot, since copies come and go.
  std::vector<Copy> copies() const { return copies_; }
  void AddCopy(Copy copy) { copies_.push_back(std::move(copy)); }
  void DropCopy(const io::BlockDevice& device);

  // Whole pages, and no more than the ring holds.
  io::Task<absl::Status> Read(Copy copy, Position position,
                              io::Bytes bytes) const;
  io::Task<absl::Status> Write(Position position,
                               std::span<const io::ConstBytes> pieces,
                               io::Durability durability);
  io::Task<absl::Status> Flush();

  // Reads the page from the first copy on which it has this checksum. DataLoss
  // means that every copy was read and is wrong, and Unavailable that all have
  // gone.
  io::Task<absl::Status> ReadVerified(Position position, uint32_t checksum,
                                      io::Bytes page) const;

 private:
  io::Task<absl::Status> WriteCopy(Copy copy, uint64_t page,
                                   std::span<const io::ConstBytes> pieces,
                                   io::Durability durability);
  io::Task<absl::Status> FlushCopy(Copy copy);
  io::Task<absl::Status> GiveUp(Copy copy, absl::Status error);

  io::Loop& loop_;
  uint64_t pages_;
  uint32_t seed_;
  std::vector<Copy> copies_;
  FailureHandler on_failure_;
};

}  // namespace nbdraid::journal

#endif  // NBDRAID_JOURNAL_RING_H_
