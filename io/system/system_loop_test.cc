#include "io/system/system_loop.h"

#include <poll.h>
#include <sys/eventfd.h>

#include <csignal>
#include <deque>
#include <latch>
#include <thread>

#include "gtest/gtest.h"
#include "io/sync.h"
#include "io/system/signals.h"
#include "io/system/system_fixture.h"
#include "io/system/unique_fd.h"

namespace nbdraid::io {
namespace {

using SystemLoopTest = SystemFixture;
INSTANTIATE_TEST_SUITE_P(Uring, SystemLoopTest, testing::Bool());

Task<> Expect(Task<int> wait, int expected) {
  EXPECT_EQ(co_await wait, expected);
}

TEST_P(SystemLoopTest, SleepsAtLeastAsLongAsAsked) {
  const absl::Time start = loop_->Now();
  loop_->Run(loop_->Sleep(absl::Milliseconds(5)));
  EXPECT_GE(loop_->Now() - start, absl::Milliseconds(5));
}

TEST_P(SystemLoopTest, RunsWorkFromOtherThreadsOnItsOwn) {
  int count = 0;
  const std::thread::id own = std::this_thread::get_id();
  const std::jthread other([&] {
    for (int i = 0; i < 1000; ++i) {
      loop_->PostFromAnyThread(
          [&] { count += std::this_thread::get_id() == own ? 1 : 1001; });
    }
  });
  loop_->RunUntil([&] { return count >= 1000; });
  EXPECT_EQ(count, 1000);
}

TEST_P(SystemLoopTest, NoOffloadedJobWaitsForAnother) {
  std::latch all(20);
  TaskGroup jobs(*loop_);
  for (int i = 0; i < 20; ++i)
    jobs.Spawn(loop_->Offload([&] { all.arrive_and_wait(); }));
  EXPECT_TRUE(loop_->Run(jobs.Join()).ok());
  EXPECT_TRUE(all.try_wait());
}

TEST_P(SystemLoopTest, AWaitEndsByDeadlineInterruptOrEvent) {
  const UniqueFd event(eventfd(0, 0));
  FdWatch watch(*loop_, event.get());
  EXPECT_EQ(
      loop_->Run(watch.Wait(POLLIN, loop_->Now() + absl::Milliseconds(1))), 0);
  TaskGroup waits(*loop_);
  waits.Spawn(Expect(watch.Wait(POLLIN), 0));
  watch.Interrupt();
  EXPECT_TRUE(loop_->Run(waits.Join()).ok());
  waits.Spawn(Expect(watch.Wait(POLLIN), POLLIN));
  eventfd_write(event.get(), 1);
  EXPECT_TRUE(loop_->Run(waits.Join()).ok());
}

TEST_P(SystemLoopTest, TakesMoreWaitsAtOnceThanTheRingHolds) {
  const UniqueFd event(eventfd(1, 0));
  std::deque<FdWatch> watches;
  TaskGroup waits(*loop_);
  for (int i = 0; i < (GetParam() ? 5000 : 500); ++i) {
    waits.Spawn(
        Expect(watches.emplace_back(*loop_, event.get()).Wait(POLLIN), POLLIN));
  }
  EXPECT_TRUE(loop_->Run(waits.Join()).ok());
}

TEST_P(SystemLoopTest, DeliversSignals) {
  const std::unique_ptr<Signals> signals =
      Signals::Catch(*loop_, {SIGUSR1}).value();
  ASSERT_EQ(raise(SIGUSR1), 0);
  EXPECT_EQ(loop_->Run(signals->Next()), SIGUSR1);
  signals->Close();
  EXPECT_EQ(loop_->Run(signals->Next()), std::nullopt);
}

Task<> ExpectNoSignal(Signals& signals) {
  EXPECT_EQ(co_await signals.Next(), std::nullopt);
}

// Any signal wakes all who wait for one, and most find nothing.
TEST_P(SystemLoopTest, AnInterruptOutlastsAFalseWakeUp) {
  const auto signals = Signals::Catch(*loop_, {SIGUSR1}).value();
  const auto others = Signals::Catch(*loop_, {SIGUSR2}).value();
  TaskGroup waits(*loop_);
  waits.Spawn(ExpectNoSignal(*signals));
  loop_->Run(loop_->Sleep(absl::Milliseconds(1)));
  EXPECT_EQ(raise(SIGUSR2), 0);
  signals->Close();
  EXPECT_TRUE(loop_->Run(waits.Join()).ok());
  EXPECT_EQ(loop_->Run(others->Next()), SIGUSR2);
}

}  // namespace

}  // namespace nbdraid::io
