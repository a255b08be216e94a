#include "cache/latency.h"

#include <algorithm>

#include "io/buffer.h"

namespace nbdraid::cache {
namespace {

constexpr uint64_t kUnitBytes = 512 * io::kKiB;
constexpr int kRequestsAveraged = 8;
constexpr int kLeastSlowRequests = 4;
constexpr absl::Duration kLeastSlowTime = absl::Milliseconds(100);
constexpr absl::Duration kLeastRest = absl::Milliseconds(250);

}  // namespace

void Latency::Add(absl::Time start, absl::Time end, uint64_t bytes,
                  absl::Duration threshold) {
  absl::Duration latency = end - start;
  if (bytes > kUnitBytes) latency /= static_cast<int64_t>(bytes / kUnitBytes);
  average_ += (latency - average_) / kRequestsAveraged;
  if (threshold == absl::ZeroDuration() || latency <= threshold) {
    slow_in_a_row_ = 0;
    congested_until_ = absl::InfinitePast();
    return;
  }
  if (slow_in_a_row_ == 0) slow_since_ = end;
  slow_in_a_row_ = std::min(slow_in_a_row_ + 1, kLeastSlowRequests);
  if (slow_in_a_row_ == kLeastSlowRequests &&
      end - slow_since_ >= kLeastSlowTime) {
    congested_until_ = end + std::max(kLeastRest, kRequestsAveraged * latency);
  }
}

}  // namespace nbdraid::cache
