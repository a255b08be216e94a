#ifndef NBDRAID_IO_BLOCK_DEVICE_H_
#define NBDRAID_IO_BLOCK_DEVICE_H_

#include <cstdint>
#include <span>
#include <string>
#include <vector>

#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "io/buffer.h"
#include "io/task.h"

namespace nbdraid::io {

struct DeviceInfo {
  std::string name;  // As the user would name it: a path, a URI, an array.
  uint64_t size = 0;
  // Offsets and lengths must be multiples of this. If it is more than 1, each
  // piece of memory must be a multiple of it too, and aligned to it.
  uint32_t block_size = 1;
  // The smallest write that costs no reads.
  uint64_t preferred_size = kPageSize;
  bool read_only = false;
};

enum class Durability : uint8_t {
  kVolatile,  // Complete on return; durable after a later Flush.
  kDurable,   // Durable on return (FUA). Says nothing of other writes.
};

struct ZeroOptions {
  bool may_deallocate = true;
  // Fail with Unimplemented, changing nothing, unless it beats writing zeros.
  bool only_if_fast = false;
  Durability durability = Durability::kVolatile;
};

// Adds a piece to a vectored request, as part of the last one if it follows it.
template <typename Pieces>
void AppendPiece(Pieces& pieces, typename Pieces::value_type piece) {
  if (!pieces.empty() &&
      pieces.back().data() + pieces.back().size() == piece.data()) {
    pieces.back() = {pieces.back().data(), pieces.back().size() + piece.size()};
  } else {
    pieces.push_back(piece);
  }
}

struct Extent {
  uint64_t length = 0;
  bool hole = false;  // Takes no space.
  bool zero = false;  // Certainly reads as zeros.
};

// Storage, with any number of requests in flight that end in any order. Memory
// given to a request, the list of pieces included, must live until it ends, and
// is not touched afterwards. Requests lie within the device.
//
// What errors mean:
//   ResourceExhausted  no space under the device; it is otherwise healthy
//   Unavailable        the device has gone, and every later request will fail
//   PermissionDenied   it is read-only
//   Unimplemented      see ZeroOptions
//   any other          an I/O error in this request
class BlockDevice {
 public:
  virtual ~BlockDevice() = default;

  virtual const DeviceInfo& info() const = 0;

  // Any number of pieces, of any total length.
  virtual Task<absl::Status> ReadV(uint64_t offset,
                                   std::span<const Bytes> pieces) = 0;
  virtual Task<absl::Status> WriteV(uint64_t offset,
                                    std::span<const ConstBytes> pieces,
                                    Durability durability) = 0;

  // Makes durable every write, zero and trim that ended before this began.
  virtual Task<absl::Status> Flush() = 0;

  // A write of zeros. By default it is just that.
  virtual Task<absl::Status> Zero(uint64_t offset, uint64_t length,
                                  ZeroOptions options);

  // Says that the range is not needed. Afterwards each sector of an array holds
  // its old content or zeros, and a disk's may hold anything. By default it
  // does nothing.
  virtual Task<absl::Status> Trim(uint64_t offset, uint64_t length,
                                  Durability durability);

  // Describes a non-empty prefix of the range. By default all of it is data.
  virtual Task<absl::StatusOr<Extent>> Describe(uint64_t offset,
                                                uint64_t length);

  // Gives the device up. Requests in flight end at once with Unavailable, as do
  // all later ones, and their memory is not touched afterwards. A write that
  // was in flight may still land. A device that cannot hang need do nothing.
  virtual void Abandon() {}

  Task<absl::Status> Read(uint64_t offset, Bytes bytes);
  Task<absl::Status> Write(uint64_t offset, ConstBytes bytes,
                           Durability durability = Durability::kVolatile);
};

}  // namespace nbdraid::io

#endif  // NBDRAID_IO_BLOCK_DEVICE_H_
