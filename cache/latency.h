#ifndef NBDRAID_CACHE_LATENCY_H_
#define NBDRAID_CACHE_LATENCY_H_

#include <cstdint>

#include "absl/time/time.h"

namespace nbdraid::cache {

// Follows how long one kind of request takes.
class Latency {
 public:
  // A large request is judged by its time for each 512 KiB.
  void Add(absl::Time start, absl::Time end, uint64_t bytes,
           absl::Duration threshold = absl::ZeroDuration());

  // Of the last few requests.
  absl::Duration average() const { return average_; }

  // Whether requests have kept exceeding the threshold. A hiccup does not
  // count, and the verdict lapses, so that a device which is left alone gets
  // tried.
  bool IsCongested(absl::Time now) const { return now < congested_until_; }

 private:
  absl::Duration average_;
  int slow_in_a_row_ = 0;
  absl::Time slow_since_;
  absl::Time congested_until_ = absl::InfinitePast();
};

}  // namespace nbdraid::cache

#endif  // NBDRAID_CACHE_LATENCY_H_
