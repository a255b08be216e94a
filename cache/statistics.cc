#include "cache/statistics.h"

#include <cmath>

namespace nbdraid::cache {
namespace {

constexpr absl::Duration kDecayStep = absl::Seconds(10);
constexpr std::array<absl::Duration, kPeriods - 1> kHalfLives = {
    absl::Hours(24), absl::Hours(1), absl::Minutes(5)};

}  // namespace

void Statistics::Add(absl::Time now, Statistic statistic, uint64_t amount) {
  AdvanceTo(now);
  const auto index = static_cast<size_t>(statistic);
  totals_[index] += amount;
  for (auto& values : decaying_) values[index] += static_cast<double>(amount);
}

void Statistics::AdvanceTo(absl::Time now) {
  const absl::Duration elapsed = now - decayed_at_;
  if (elapsed < kDecayStep) return;
  for (size_t period = 0; period < kHalfLives.size(); ++period) {
    const double factor =
        std::exp2(-absl::FDivDuration(elapsed, kHalfLives[period]));
    for (double& value : decaying_[period]) value *= factor;
  }
  decayed_at_ = now;
}

uint64_t Statistics::Get(Period period, Statistic statistic) const {
  const auto index = static_cast<size_t>(statistic);
  if (period == Period::kTotal) return totals_[index];
  return std::llround(decaying_[static_cast<size_t>(period) - 1][index]);
}

double Statistics::HitPercent(Period period) const {
  const uint64_t hits = Get(period, Statistic::kHits);
  const uint64_t reads = hits + Get(period, Statistic::kMisses);
  return reads == 0
             ? 0
             : 100 * static_cast<double>(hits) / static_cast<double>(reads);
}

}  // namespace nbdraid::cache
