#include "raid/state/event.h"

#include "absl/time/time.h"
#include "gtest/gtest.h"
#include "io/loop.h"
#include "io/simulated_loop.h"
#include "io/sync.h"
#include "io/task.h"

namespace nbdraid::raid {
namespace {

io::Task<> NotifyAfter(io::Loop& loop, Event& event, absl::Duration delay) {
  co_await loop.Sleep(delay);
  event.Notify();
}

// How long a waiter of `awaited` waits, at most 10 s, if `happens` does after 1
// s.
io::Task<absl::Duration> TimeWaited(io::Loop& loop, const Event& awaited,
                                    Event& happens) {
  const absl::Time began = loop.Now();
  io::TaskGroup later(loop);
  later.Spawn(NotifyAfter(loop, happens, absl::Seconds(1)));
  co_await awaited.WaitUntil(began + absl::Seconds(10));
  const absl::Duration waited = loop.Now() - began;
  (co_await later.Join()).IgnoreError();
  co_return waited;
}

TEST(EventTest, WakesItsEffectsAndNothingElse) {
  io::SimulatedLoop loop;
  Event cause(loop);
  Event other(loop);
  Event effect(loop, {&cause});
  const Event second_effect(loop, {&other, &effect});
  {
    const Event gone(loop, {&cause});
  }
  EXPECT_EQ(loop.Run(TimeWaited(loop, cause, cause)), absl::Seconds(1));
  EXPECT_EQ(loop.Run(TimeWaited(loop, second_effect, cause)), absl::Seconds(1));
  EXPECT_EQ(loop.Run(TimeWaited(loop, cause, effect)), absl::Seconds(10));
  EXPECT_EQ(loop.Run(TimeWaited(loop, effect, other)), absl::Seconds(10));
}

}  // namespace
}  // namespace nbdraid::raid
