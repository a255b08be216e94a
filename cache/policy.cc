#include "cache/policy.h"

#include <algorithm>

namespace nbdraid::cache {

std::unique_ptr<Policy> MakePolicy(Replacement replacement, io::Loop& loop,
                                   Directory& directory) {
  switch (replacement) {
    case Replacement::kLru:
      return MakeLru(directory);
    case Replacement::kFifo:
      return MakeFifo(directory);
    case Replacement::kRandom:
      return MakeRandom(loop);
    case Replacement::kS3Fifo:
      break;
  }
  return MakeS3Fifo(directory);
}

std::vector<BucketId> Oldest(Directory& directory,
                             std::vector<BucketId> buckets, size_t count,
                             uint64_t Bucket::* tick) {
  count = std::min(count, buckets.size());
  std::ranges::partial_sort(
      buckets, buckets.begin() + static_cast<ptrdiff_t>(count), {},
      [&](BucketId id) { return directory.bucket(id).*tick; });
  buckets.resize(count);
  return buckets;
}

}  // namespace nbdraid::cache
