#ifndef NBDRAID_CACHE_CACHE_STATUS_H_
#define NBDRAID_CACHE_CACHE_STATUS_H_

#include <cstdint>
#include <string>

#include "absl/time/time.h"
#include "cache/statistics.h"
#include "io/latency_histogram.h"

namespace nbdraid::cache {

struct Latencies {
  io::LatencyHistogram read;
  io::LatencyHistogram write;
  io::LatencyHistogram flush;
};

// A snapshot of a cache.
struct CacheStatus {
  bool attached() const { return !device.empty(); }
  bool working() const { return attached() && failure.empty(); }

  std::string device;   // Its name. Empty if there is none.
  std::string failure;  // Why it has turned itself off.
  std::string label;
  uint64_t format_id = 0;  // See Superblock.
  uint64_t block_bytes = 0;
  uint64_t bucket_bytes = 0;
  uint64_t capacity_bytes = 0;  // How much of the origin fits.
  uint64_t cached_bytes = 0;
  uint64_t memory_bytes = 0;   // All that grows with the device's size.
  uint64_t written_bytes = 0;  // To buckets, since it was attached.
  uint64_t metadata_written_bytes = 0;
  uint64_t io_errors = 0;  // After decay.
  bool congested = false;
  Latencies latencies;
  Statistics statistics;
};

}  // namespace nbdraid::cache

#endif  // NBDRAID_CACHE_CACHE_STATUS_H_
