#ifndef NBDRAID_IO_LATENCY_HISTOGRAM_H_
#define NBDRAID_IO_LATENCY_HISTOGRAM_H_

#include <algorithm>
#include <array>
#include <bit>
#include <cstddef>
#include <cstdint>

#include "absl/time/time.h"

namespace nbdraid::io {

// Bucket i counts requests of less than 2^i microseconds that are in no earlier
// bucket. The last has no upper bound.
struct LatencyHistogram {
  void Add(absl::Duration took) {
    const size_t bucket =
        std::bit_width(static_cast<uint64_t>(absl::ToInt64Microseconds(took)));
    ++buckets[std::min(bucket, buckets.size() - 1)];
    total += took;
  }

  std::array<uint64_t, 26> buckets{};
  absl::Duration total;
};

}  // namespace nbdraid::io

#endif  // NBDRAID_IO_LATENCY_HISTOGRAM_H_
