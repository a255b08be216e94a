#include "raid/sync/sync_pace.h"

#include <algorithm>

#include "io/buffer.h"

namespace nbdraid::raid {
namespace {

constexpr uint64_t kKiBPerRow = io::kPageSize / io::kKiB;
constexpr uint64_t kStepsPerSecond = 10;
constexpr uint64_t kRowsWhileBusy = 64;
constexpr int kShareWhileBusy = 10;
constexpr absl::Duration kBusyFor = absl::Milliseconds(100);
constexpr absl::Duration kMostCatchingUp = absl::Milliseconds(20);
constexpr absl::Duration kSamplePeriod = absl::Seconds(2);

absl::Duration TimeFor(uint64_t rows, uint64_t speed) {
  return absl::Seconds(static_cast<double>(rows * kKiBPerRow) /
                       static_cast<double>(speed));
}

}  // namespace

SyncPace::Step SyncPace::Next(const SyncSettings& settings, absl::Time now,
                              absl::Time last_request,
                              uint64_t most_rows) const {
  const uint64_t fastest = settings.speed_max.value_or(kDefaultSyncSpeedMax);
  Step step{.when = started_ + TimeFor(started_rows_, fastest),
            .rows = std::clamp<uint64_t>(fastest / kKiBPerRow / kStepsPerSecond,
                                         1, most_rows)};
  const absl::Duration at_slowest =
      TimeFor(started_rows_, settings.speed_min.value_or(kDefaultSyncSpeedMin));
  if (now < last_request + kBusyFor && at_slowest > took_) {
    const absl::Time yielded =
        std::min(started_ + std::min(at_slowest, kShareWhileBusy * took_),
                 last_request + kBusyFor);
    step.when = std::max(step.when, yielded);
    step.rows = std::min(step.rows, kRowsWhileBusy);
    step.alone = true;
  }
  return step;
}

void SyncPace::NoteStarted(const Step& step, absl::Time now, uint64_t rows) {
  started_ = step.alone ? now : std::max(step.when, now - kMostCatchingUp);
  started_rows_ = rows;
}

void SyncPace::NoteEnded(absl::Time now, absl::Duration took, uint64_t rows) {
  took_ = took;
  done_rows_ += rows;
  if (now - newer_.time < kSamplePeriod) return;
  older_ = newer_;
  newer_ = {.time = now, .rows = done_rows_};
}

uint64_t SyncPace::Speed(absl::Time now) const {
  const double seconds =
      absl::ToDoubleSeconds(std::max(now - older_.time, kBusyFor));
  return static_cast<uint64_t>(
      static_cast<double>((done_rows_ - older_.rows) * kKiBPerRow) / seconds);
}

}  // namespace nbdraid::raid
