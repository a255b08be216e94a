#ifndef NBDRAID_CACHE_STATISTICS_H_
#define NBDRAID_CACHE_STATISTICS_H_

#include <array>
#include <cstddef>
#include <cstdint>

#include "absl/time/time.h"

namespace nbdraid::cache {

// The first four count clients' reads. A partial hit is a miss.
enum class Statistic : uint8_t {
  kHits,
  kMisses,
  kBypassHits,
  kBypassMisses,
  kBypassedBytes,   // Read or written.
  kMissCollisions,  // Fills dropped because a write raced with them.
  kReadaheads,
};
inline constexpr size_t kStatistics = 7;

// All but the first decay, with their name as the half-life.
enum class Period : uint8_t { kTotal, kDay, kHour, kFiveMinutes };
inline constexpr size_t kPeriods = 4;

class Statistics {
 public:
  void Add(absl::Time now, Statistic statistic, uint64_t amount = 1);
  // Applies the decay that is due.
  void AdvanceTo(absl::Time now);
  void ClearTotals() { totals_ = {}; }

  uint64_t Get(Period period, Statistic statistic) const;
  // Of reads that were not meant to pass by. It is 0 before the first.
  double HitPercent(Period period) const;

 private:
  std::array<uint64_t, kStatistics> totals_{};
  std::array<std::array<double, kStatistics>, kPeriods - 1> decaying_{};
  absl::Time decayed_at_ = absl::UnixEpoch();
};

}  // namespace nbdraid::cache

#endif  // NBDRAID_CACHE_STATISTICS_H_
