#include "io/sync.h"

#include <string>

#include "gtest/gtest.h"
#include "io/range_lock.h"
#include "io/simulated_loop.h"

namespace nbdraid::io {
namespace {

class SyncTest : public testing::Test {
 protected:
  Task<> Hold(Semaphore& semaphore, uint64_t units, char name) {
    const Semaphore::Permit permit = co_await semaphore.Acquire(units);
    order_ += name;
    co_await loop_.Sleep(absl::Seconds(1));
  }

  Task<> Hold(RangeLock& lock, uint64_t begin, uint64_t end,
              RangeLock::Mode mode, char name) {
    const RangeLock::Claim claim = co_await lock.Lock(begin, end, mode);
    order_ += name;
    co_await loop_.Sleep(absl::Seconds(1));
  }

  SimulatedLoop loop_;
  TaskGroup group_{loop_};
  std::string order_;
};

TEST_F(SyncTest, SmallRequestsDoNotOvertakeALargeOne) {
  Semaphore semaphore(loop_, 4);
  group_.Spawn(Hold(semaphore, 3, 'a'));
  group_.Spawn(Hold(semaphore, 100, 'b'));
  group_.Spawn(Hold(semaphore, 1, 'c'));
  EXPECT_TRUE(loop_.Run(group_.Join()).ok());
  EXPECT_EQ(order_, "abc");
}

TEST_F(SyncTest, OnlyConflictingRangesWait) {
  using enum RangeLock::Mode;
  RangeLock lock(loop_);
  group_.Spawn(Hold(lock, 0, 10, kShared, 'a'));
  group_.Spawn(Hold(lock, 5, 10, kShared, 'b'));
  group_.Spawn(Hold(lock, 9, 12, kExclusive, 'c'));
  group_.Spawn(Hold(lock, 11, 12, kShared, 'd'));
  group_.Spawn(Hold(lock, 12, 20, kExclusive, 'e'));
  EXPECT_TRUE(loop_.Run(group_.Join()).ok());
  EXPECT_EQ(order_, "abecd");
}

TEST_F(SyncTest, WaitEndsAtItsDeadline) {
  Condition never(loop_);
  const absl::Time deadline = loop_.Now() + absl::Seconds(5);
  loop_.Run(never.WaitUntil(deadline));
  EXPECT_EQ(loop_.Now(), deadline);
}

TEST_F(SyncTest, JoinReportsTheFirstError) {
  group_.Spawn(Ready(absl::OkStatus()));
  group_.Spawn(Ready(absl::DataLossError("first")));
  group_.Spawn(Ready(absl::InternalError("second")));
  EXPECT_EQ(loop_.Run(group_.Join()), absl::DataLossError("first"));
}

}  // namespace

}  // namespace nbdraid::io
