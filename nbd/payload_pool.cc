#include "nbd/payload_pool.h"

#include <algorithm>
#include <bit>
#include <utility>

#include "nbd/protocol.h"

namespace nbdraid::nbd {
namespace {

constexpr size_t kLargestSmall = 128 * io::kKiB;
constexpr size_t kLargestMedium = 4 * io::kMiB;
constexpr absl::Duration kLongestStay = absl::Seconds(1);

}  // namespace

PayloadPool::PayloadPool(io::Loop& loop)
    : loop_(loop),
      small_(loop, 10 * io::kMiB),
      medium_(loop, 20 * io::kMiB),
      large_(loop, kMaxPayloadBytes),
      refills_(loop, 2 * io::kMiB) {}

io::Task<Payload> PayloadPool::Acquire(size_t size) {
  if (size <= kLargestSmall) return AcquireFrom(small_, size);
  return AcquireFrom(size <= kLargestMedium ? medium_ : large_, size);
}

io::Task<Payload> PayloadPool::AcquireRefill(size_t size) {
  return AcquireFrom(refills_, std::min(size, kRefillBytes));
}

bool PayloadPool::Overstayed(absl::Time since, absl::Time last_progress) const {
  if (waiting_ == 0) return false;
  const absl::Time now = loop_.Now();
  return now - last_progress >= kGrace || now - since >= kLongestStay;
}

io::Task<Payload> PayloadPool::AcquireFrom(io::Semaphore& share, size_t size) {
  ++waiting_;
  // This is how much memory a Buffer of that size takes.
  io::Semaphore::Permit permit =
      co_await share.Acquire(std::bit_ceil(std::max(size, io::kPageSize)));
  --waiting_;
  co_return Payload{.permit = std::move(permit), .buffer = io::Buffer(size)};
}

}  // namespace nbdraid::nbd
