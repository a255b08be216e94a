#include "cache/layout.h"

#include <algorithm>
#include <bit>

#include "absl/status/status.h"
#include "absl/strings/str_cat.h"

namespace nbdraid::cache {
namespace {

constexpr uint64_t kMinBucketBytes = 64 * io::kKiB;
constexpr uint64_t kMaxBucketBytes = 16 * io::kMiB;
constexpr uint64_t kMinBuckets = 8;
constexpr uint64_t kMaxDeviceBytes = uint64_t{1} << 44;  // Slots have 32 bits.
constexpr uint64_t kMaxOriginBytes = uint64_t{1} << 56;
constexpr int kMinRegionShift = 8;

}  // namespace

absl::StatusOr<Layout> Layout::Plan(uint64_t device_bytes,
                                    uint64_t bucket_bytes,
                                    uint64_t origin_bytes) {
  if (!std::has_single_bit(bucket_bytes) || bucket_bytes < kMinBucketBytes ||
      bucket_bytes > kMaxBucketBytes) {
    return absl::InvalidArgumentError(
        "the bucket size must be a power of two from 64K to 16M");
  }
  if (origin_bytes == 0 || origin_bytes > kMaxOriginBytes) {
    return absl::InvalidArgumentError(
        "only a volume of 1 byte to 64 PiB can be cached");
  }
  if (device_bytes > kMaxDeviceBytes) {
    return absl::InvalidArgumentError(
        "too large for a cache, which can have up to 16 TiB; use a partition");
  }
  if (const uint64_t least = (kMinBuckets + 1) * bucket_bytes;
      device_bytes < least) {
    return absl::InvalidArgumentError(absl::StrCat(
        "too small for a cache, which needs ", least / io::kKiB, " KiB"));
  }

  Layout layout;
  layout.origin_blocks = io::DivideUp(origin_bytes, kBlockBytes);
  layout.region_shift =
      std::max<int>(kMinRegionShift,
                    std::bit_width((layout.origin_blocks - 1) / kMaxRegions));
  layout.bucket_bytes = bucket_bytes;
  layout.slots_per_bucket = bucket_bytes / kRecordBytes;
  const uint64_t all_buckets = device_bytes / bucket_bytes;
  layout.checkpoint_bytes =
      io::RoundUp(all_buckets * (kSavedBucketBytes +
                                 layout.slots_per_bucket * kSavedEntryBytes),
                  io::kPageSize);
  layout.buckets_offset = io::RoundUp(layout.CheckpointOffset(2), bucket_bytes);
  layout.buckets = all_buckets - layout.buckets_offset / bucket_bytes;
  return layout;
}

}  // namespace nbdraid::cache
