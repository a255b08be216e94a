#include "raid/writeback/writeback_policy.h"

#include <cstdint>
#include <random>

#include "absl/time/time.h"
#include "gtest/gtest.h"
#include "raid/state/settings.h"

namespace nbdraid::raid {
namespace {

constexpr absl::Time kStart = absl::FromUnixSeconds(1000);

WritebackPolicy::Load Dirty(uint64_t pages, absl::Duration after = {}) {
  return {.now = kStart + after, .limit = 1000, .dirty = pages};
}

TEST(WritebackPolicyTest, DrainsFromTheHighWatermarkToTheLow) {
  WritebackPolicy policy;
  EXPECT_EQ(policy.Decide({}, Dirty(500)).pages, 0U);
  EXPECT_EQ(policy.Decide({}, Dirty(501)).pages, 51U);
  EXPECT_EQ(policy.Decide({}, Dirty(470)).pages, 20U);
  EXPECT_EQ(policy.Decide({}, Dirty(450)).pages, 0U);
  EXPECT_EQ(policy.Decide({}, Dirty(470)).pages, 0U);
}

TEST(WritebackPolicyTest, AnIdleArrayIsDrainedAfterTheDelay) {
  WritebackPolicy policy;
  const WritebackPolicy::Order early = policy.Decide({}, Dirty(10));
  EXPECT_EQ(early.pages, 0U);
  EXPECT_EQ(early.ask_again, kStart + absl::Seconds(30));
  EXPECT_EQ(policy.Decide({}, Dirty(10, absl::Seconds(30))).pages, 10U);
}

TEST(WritebackPolicyTest, NoSettingLeavesAWaitingWriterStuckOrSpinsTheDrainer) {
  std::mt19937_64 random(1);
  WritebackPolicy policy;
  for (int step = 0; step < 5000; ++step) {
    const WritebackSettings settings{.delay = absl::Seconds(random() % 2),
                                     .running = random() % 4 != 0,
                                     .cleaner = random() % 8 == 0,
                                     .percent = random() % 2 * 10,
                                     .rate = random() % 2 * 40960};
    WritebackPolicy::Load load =
        Dirty(1 + random() % 1000, absl::Milliseconds(50) * step);
    load.draining = random() % load.dirty;
    load.shortfall = random() % 2 * (random() % load.dirty);
    load.last_request = load.last_request_on_members =
        load.now - absl::Milliseconds(random() % 1500);
    const WritebackPolicy::Order order = policy.Decide(settings, load);
    policy.NoteStarted(order, order.pages, load.now);
    ASSERT_GE(order.pages + load.draining, load.shortfall) << step;
    ASSERT_GT(order.ask_again, load.now) << step;
    if (!settings.running && !settings.cleaner && load.shortfall == 0) {
      ASSERT_EQ(order.pages, 0U) << step;
    }
  }
}

}  // namespace
}  // namespace nbdraid::raid
