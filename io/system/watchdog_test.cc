#include "io/system/watchdog.h"

#include "gtest/gtest.h"
#include "io/simulated_loop.h"

namespace nbdraid::io {
namespace {

TEST(WatchdogTest, ExpiresOnlyForOneRequestThatOutlivesTheTimeout) {
  SimulatedLoop loop;
  int expiries = 0;
  Watchdog watchdog(loop, absl::Seconds(8), [&] { ++expiries; });
  for (int i = 0; i < 20; ++i) {
    const Watchdog::Watch watch(watchdog);
    loop.Run(loop.Sleep(absl::Milliseconds(7900)));
  }
  EXPECT_EQ(expiries, 0);
  const Watchdog::Watch watch(watchdog);
  loop.Run(loop.Sleep(absl::Milliseconds(9001)));
  EXPECT_EQ(expiries, 1);
}

}  // namespace

}  // namespace nbdraid::io
