// What reaches the devices, which does not depend on the machine.

#include <ostream>
#include <string>

#include "tests/engine/array_fixture.h"

namespace nbdraid::raid {
namespace {

using io::kMiB;
using io::kPageSize;

Workload Named(const std::string& name) {
  if (name == "seq4kFsync")
    return {.offsets = Sequential(3072, kPageSize), .flush_each = true};
  if (name == "rand4k")
    return {.offsets = Shuffled(4096, 765 * kMiB), .depth = 32};
  if (name == "hot4k")
    return {.offsets = Shuffled(8192, 8 * kMiB), .depth = 32};
  return {.offsets = Sequential(96, kMiB), .size = kMiB, .depth = 8};
}

// Linux md 6.1 under bench/md-baseline, in multiples of what the client wrote.
struct Baseline {
  friend std::ostream& operator<<(std::ostream& out, const Baseline& one) {
    return out << (one.mode == JournalMode::kWriteBack ? "back" : "through")
               << one.cache_rows << one.workload;
  }

  JournalMode mode;
  uint64_t cache_rows;
  std::string workload;
  double member_reads;
  double member_writes;
  double log;
};

class TrafficTest : public ArrayFixture {
 protected:
  // Returns the bytes written.
  double PlayAndStop(JournalMode mode, uint64_t cache_rows,
                     const Workload& workload) {
    start_.settings = {.journal_mode = mode, .stripe_cache_rows = cache_rows};
    time_per_mib_ = absl::Microseconds(100);
    Create();
    EXPECT_OK(Play(workload));
    EXPECT_OK(Stop());
    return static_cast<double>(workload.offsets.size() * workload.size);
  }
};

class BaselineTest : public TrafficTest,
                     public testing::WithParamInterface<Baseline> {};

TEST_P(BaselineTest, IsAtOrBelowMd) {
  const Baseline& md = GetParam();
  const double allowed =
      1.02 * PlayAndStop(md.mode, md.cache_rows, Named(md.workload));
  EXPECT_LE(MemberTraffic().bytes_read, md.member_reads * allowed);
  EXPECT_LE(MemberTraffic().bytes_written, md.member_writes * allowed);
  EXPECT_LE(journal_->traffic().bytes_written, md.log * allowed);
  ASSERT_OK(Assemble(AllDevices()));
  EXPECT_OK(Verify());
}

constexpr JournalMode kThrough = JournalMode::kWriteThrough;
constexpr JournalMode kBack = JournalMode::kWriteBack;

INSTANTIATE_TEST_SUITE_P(
    Md, BaselineTest,
    testing::Values(Baseline{kThrough, 256, "seq4kFsync", 0.67, 2.00, 3.00},
                    Baseline{kThrough, 256, "rand4k", 2.00, 2.00, 2.26},
                    Baseline{kThrough, 256, "hot4k", 1.44, 1.99, 2.33},
                    Baseline{kThrough, 256, "seq1m", 0.02, 1.34, 1.39},
                    Baseline{kBack, 256, "seq4kFsync", 0, 1.33, 3.42},
                    Baseline{kBack, 256, "rand4k", 2.00, 2.00, 2.49},
                    Baseline{kBack, 256, "hot4k", 1.27, 1.85, 2.39},
                    Baseline{kBack, 256, "seq1m", 0, 1.33, 1.47},
                    Baseline{kBack, 4096, "seq4kFsync", 0, 1.33, 3.38},
                    Baseline{kBack, 4096, "rand4k", 1.94, 1.98, 2.35},
                    // md's 0.00 is rounded: the hot set ends inside a stripe,
                    // whose last chunk must be read.
                    Baseline{kBack, 4096, "hot4k", 0.002, 0.33, 1.30},
                    Baseline{kBack, 4096, "seq1m", 0, 1.33, 1.46}),
    testing::PrintToStringParamName());

TEST_F(TrafficTest, WritingBackAPageWithItsFlushCostsOneLogFlush) {
  const double written = PlayAndStop(kBack, 256, Named("seq4kFsync"));
  EXPECT_LE(journal_->traffic().flushes, 3072 * 1.02);
  EXPECT_LE(journal_->traffic().bytes_written, 2.45 * written);
}

TEST_F(TrafficTest, WritingThroughAPageWithItsFlushCostsOneLogFlush) {
  PlayAndStop(kThrough, 256, Named("seq4kFsync"));
  EXPECT_LE(journal_->traffic().flushes, 3072 * 1.02);
}

TEST_F(TrafficTest, RandomWritesThatFillStripesDrainInFewLargeWrites) {
  start_.settings = {.journal_mode = kBack,
                     .stripe_cache_rows = 256,
                     .dirty_limit = 128 * kMiB};
  Create();
  ASSERT_OK(Play({.offsets = Shuffled(12288, 48 * kMiB), .depth = 32}));
  ASSERT_OK(Play({.offsets = Shuffled(100, 48 * kMiB), .depth = 32}));
  ASSERT_OK(loop_.Run(array_->Drain()));
  EXPECT_EQ(MemberTraffic().reads, 0);
  EXPECT_LT(MemberTraffic().writes, 1200);
  EXPECT_EQ(MemberTraffic().bytes_written, 64 * kMiB);
  EXPECT_OK(Verify());
}

TEST_F(TrafficTest, PartOfAPageIsReadOnlyOnce) {
  member_count_ = 8;
  Create();
  const io::Buffer sector = io::Buffer::Zeroed(io::kSectorSize);
  ASSERT_OK(loop_.Run(array_->Write(io::kSectorSize, sector.bytes())));
  EXPECT_EQ(MemberTraffic().reads, 2);
}

class SmallestTest : public ArrayFixture,
                     public testing::WithParamInterface<bool> {};

TEST_P(SmallestTest, CacheAndJournalMakeProgressAtTheDeepestQueues) {
  start_.settings = {.journal_mode = GetParam() ? kBack : kThrough,
                     .stripe_cache_rows = kMinStripeCacheRows};
  journal_bytes_ = kMinJournalBytes;
  Create();
  ASSERT_OK(Play(
      {.offsets = Sequential(3, 32 * kMiB), .size = 32 * kMiB, .depth = 16}));
  ASSERT_OK(Play({.offsets = Shuffled(4096, 96 * kMiB), .depth = 1024}));
  EXPECT_OK(Verify());
}

INSTANTIATE_TEST_SUITE_P(WriteBack, SmallestTest, testing::Bool());

}  // namespace

}  // namespace nbdraid::raid
