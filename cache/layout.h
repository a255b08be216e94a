#ifndef NBDRAID_CACHE_LAYOUT_H_
#define NBDRAID_CACHE_LAYOUT_H_

#include <algorithm>
#include <cstdint>

#include "absl/status/statusor.h"
#include "io/buffer.h"

namespace nbdraid::cache {

// A block is 4 KiB of the origin. A slot is a place for one on the cache
// device, and a bucket is a run of slots that is written in order and evicted
// as one.
using Block = uint64_t;
enum class Slot : uint32_t {};
using BucketId = uint32_t;

constexpr Slot operator+(Slot slot, uint64_t count) {
  return static_cast<Slot>(static_cast<uint32_t>(slot) + count);
}

inline constexpr uint64_t kBlockBytes = io::kPageSize;
// A slot holds a record: the block and then its checksum. One read gets both,
// and the checksums take no memory.
inline constexpr uint64_t kRecordBytes = kBlockBytes + sizeof(uint32_t);

inline constexpr uint64_t kSuperblockOffset = io::kPageSize;
inline constexpr uint64_t kStateOffset = 2 * io::kPageSize;
inline constexpr uint64_t kSavedBucketBytes = 24;
inline constexpr uint64_t kSavedEntryBytes = 12;
// Writes to the origin are noted on the device by region.
inline constexpr uint64_t kMaxRegions = 16384;

// The half-open range [begin, end).
struct BlockRange {
  // The blocks that have any of these bytes, and those that have only these.
  static BlockRange Touching(uint64_t offset, uint64_t length) {
    return {offset / kBlockBytes, io::DivideUp(offset + length, kBlockBytes)};
  }
  static BlockRange Within(uint64_t offset, uint64_t length) {
    const Block begin = io::DivideUp(offset, kBlockBytes);
    return {begin, std::max(begin, (offset + length) / kBlockBytes)};
  }

  uint64_t size() const { return end - begin; }
  bool Overlaps(BlockRange other) const {
    return begin < other.end && other.begin < end;
  }

  Block begin = 0;
  Block end = 0;
};

// Where everything is on a cache device. Offsets are in bytes.
struct Layout {
  // Refuses sizes that cannot be used.
  static absl::StatusOr<Layout> Plan(uint64_t device_bytes,
                                     uint64_t bucket_bytes,
                                     uint64_t origin_bytes);

  uint64_t slots() const { return uint64_t{buckets} * slots_per_bucket; }
  BucketId BucketOf(Slot slot) const {
    return static_cast<uint32_t>(slot) / slots_per_bucket;
  }
  Slot FirstSlot(BucketId bucket) const {
    return static_cast<Slot>(bucket * slots_per_bucket);
  }
  uint64_t BucketOffset(BucketId bucket) const {
    return buckets_offset + bucket * bucket_bytes;
  }
  uint64_t OffsetInBucket(Slot slot) const {
    return static_cast<uint32_t>(slot) % slots_per_bucket * kRecordBytes;
  }
  // There are two, numbered 0 and 1.
  uint64_t CheckpointOffset(int area) const {
    return kStateOffset + io::kPageSize + area * checkpoint_bytes;
  }
  uint64_t RegionOf(Block block) const { return block >> region_shift; }
  uint64_t regions() const { return RegionOf(origin_blocks - 1) + 1; }

  uint64_t origin_blocks = 0;
  int region_shift = 0;
  uint64_t checkpoint_bytes = 0;
  uint64_t buckets_offset = 0;
  uint64_t bucket_bytes = 0;
  uint32_t buckets = 0;
  uint32_t slots_per_bucket = 0;
};

}  // namespace nbdraid::cache

#endif  // NBDRAID_CACHE_LAYOUT_H_
