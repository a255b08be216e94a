#include "raid/sync/sync_pace.h"

#include <cstdint>

#include "absl/time/time.h"
#include "gtest/gtest.h"
#include "raid/state/settings.h"

namespace nbdraid::raid {
namespace {

// KiB a second over a minute, on members that take 1 ms for each 64 rows.
double SpeedOf(const SyncSettings& settings, bool clients_are_busy) {
  const absl::Time start = absl::UnixEpoch();
  SyncPace pace(start);
  absl::Time now = start;
  uint64_t rows = 0;
  while (now < start + absl::Minutes(1)) {
    const SyncPace::Step step = pace.Next(
        settings, now, clients_are_busy ? now : absl::InfinitePast(), 256);
    if (now < step.when) {
      now = step.when;
      continue;
    }
    pace.NoteStarted(step, now, step.rows);
    const absl::Duration took = absl::Milliseconds(1) * step.rows / 64;
    now += took;
    pace.NoteEnded(now, took, step.rows);
    rows += step.rows;
  }
  return static_cast<double>(rows * 4) / absl::ToDoubleSeconds(now - start);
}

TEST(SyncPaceTest, KeepsBelowTheMaximum) {
  EXPECT_NEAR(SpeedOf({}, false), 256'000, 1000);
  EXPECT_NEAR(SpeedOf({.speed_max = 5000}, false), 5000, 50);
}

TEST(SyncPaceTest, TakesATenthOfTheTimeFromClientsOrWhatTheMinimumNeeds) {
  EXPECT_NEAR(SpeedOf({}, true), 25'600, 100);
  EXPECT_NEAR(SpeedOf({.speed_min = 100'000}, true), 100'000, 1000);
}

}  // namespace
}  // namespace nbdraid::raid
