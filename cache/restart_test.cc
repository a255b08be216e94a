#include <cstdint>
#include <memory>

#include "cache/cache.h"
#include "cache/checkpoint_format.h"
#include "cache/superblock.h"
#include "cache/test_rig.h"
#include "gmock/gmock.h"
#include "gtest/gtest.h"

namespace nbdraid::cache {
namespace {

using testing::HasSubstr;
using Request = TestDisk::Request;

constexpr uint64_t kFar = 2048;  // A block in another region than block 0.

io::Task<> CountSavedEntries(Ssd& ssd, Directory& directory,
                             uint64_t& entries) {
  entries = (co_await WriteCheckpoint(ssd, directory, 0))->entries;
}

// It starts with 50 blocks from 0, and 50 from kFar, in a checkpoint.
class RestartTest : public testing::Test, public Rig {
 protected:
  RestartTest() {
    Attach();
    ReadBlocks(0, 50);
    ReadBlocks(kFar, 50);
    Sleep(absl::Seconds(6));
  }

  uint64_t Warmth() { return HitsIn(0, 50) + HitsIn(kFar, 50); }
  Data Image() const { return ssd->Content(0, ssd->info().size); }
};

TEST_F(RestartTest, IsWarmAfterEachCleanStop) {
  ASSERT_TRUE(loop.Run(cache->SetLabel("fast one")).ok());
  for (int round = 0; round < 3; ++round) {
    Write(round * kBlock);
    Restart();
    EXPECT_EQ(Warmth(), 100U);
    EXPECT_EQ(notices, "");
  }
  EXPECT_EQ(cache->Status().label, "fast one");
}

TEST_F(RestartTest, ForgetsABlockThatIsMendedWhileItStarts) {
  Stop();
  history.previous = history.stored;
  cache = std::make_unique<Cache>(loop, origin, history);
  io::TaskGroup start(loop);
  start.Spawn(cache->Attach(ssd, {.reuse = true}));
  origin.Poke(3 * kBlock, Noise(kBlock));
  start.Spawn(cache->Invalidate(3 * kBlock, kBlock));
  ASSERT_TRUE(loop.Run(start.Join()).ok());
  EXPECT_EQ(Warmth(), 99U);
}

TEST_F(RestartTest, AfterACrashKeepsTheRegionsThatWereNotWritten) {
  Write(10 * kBlock);
  Crash();
  Start();
  EXPECT_EQ(HitsIn(0, 50), 0U);
  EXPECT_EQ(HitsIn(kFar, 50), 50U);
  Crash();
  Start();
  EXPECT_EQ(Warmth(), 50U);
}

// Each request takes 2 ms, so a checkpoint takes 10. A write arrives at each
// moment of one, and the power fails at each moment after that.
TEST(CheckpointTest, AWriteAtAnyMomentLeavesNothingStale) {
  uint64_t kept = 0;
  for (int write_ms = -2; write_ms < 12; ++write_ms) {
    for (int cut_ms = write_ms + 1; cut_ms < 16; ++cut_ms) {
      for (const auto durability :
           {io::Durability::kVolatile, io::Durability::kDurable}) {
        SCOPED_TRACE(testing::Message() << write_ms << " " << cut_ms);
        Rig rig(cut_ms, 2 * kMiB);
        rig.Attach();
        rig.Read(0, 3 * kBlock);
        rig.Read(kMiB);
        const bool durable = durability == io::Durability::kDurable;
        rig.ssd->delay = [](const Request&, bool answering) {
          return absl::Milliseconds(answering ? 2 : 0);
        };
        // A durable write takes effect at once, and a volatile one as late as
        // it can.
        rig.origin.delay = [&](const Request& request, bool answering) {
          if (request.kind == 'f') return absl::Milliseconds(2);
          return absl::Milliseconds(durable || answering ? 0 : 1.5);
        };
        rig.Sleep(absl::Seconds(5) + absl::Milliseconds(write_ms));
        const Data data = rig.Noise(kBlock);
        io::TaskGroup group(rig.loop);
        group.Spawn(rig.cache->Write(0, data, durability));
        rig.Sleep(absl::Milliseconds(cut_ms - write_ms));
        rig.Crash();
        rig.loop.Run(group.Join()).IgnoreError();
        rig.Start();
        kept += rig.cache->Status().cached_bytes;
        rig.Read(0);
      }
    }
  }
  EXPECT_GT(kept, 0U);
}

TEST(CheckpointTest, LeavesOutBucketsThatAreOpenedMeanwhile) {
  io::SimulatedLoop loop;
  const Settings settings;
  Ssd ssd(loop,
          std::make_shared<io::MemoryDevice>(loop,
                                             io::DeviceInfo{.size = 64 * kMiB}),
          settings, nullptr);
  Directory directory(*Layout::Plan(64 * kMiB, kBucket, io::kGiB));
  const auto fill_bucket = [&](Block first) {
    const Slot slot =
        directory.layout().FirstSlot(directory.Open(Tier::kNew, 1));
    for (uint64_t i = 0; i < 15; ++i)
      directory.Insert(first + i * 1000, slot + i, 0);
  };
  fill_bucket(0);
  uint64_t entries = 0;
  io::TaskGroup group(loop);
  group.Spawn(CountSavedEntries(ssd, directory, entries));
  fill_bucket(1);
  ASSERT_TRUE(loop.Run(group.Join()).ok());
  EXPECT_EQ(entries, 15U);
}

TEST_F(RestartTest, OnlyTheFirstWriteToARegionWaitsForTheDevice) {
  ssd->requests.clear();
  Write(0, 1);
  Write(kBlock, 1);
  Write(4 * kMiB, 1);
  EXPECT_EQ(ssd->requests.size(), 1U);
}

TEST_F(RestartTest, BucketsReusedBeforeACrashAreNoErrors) {
  Tune([](Settings& s) { s.replacement = Replacement::kFifo; });
  ReadBlocks(3000, 500);
  ASSERT_TRUE(loop.Run(ssd->Flush()).ok());
  Crash();
  Start();
  Restart();
  Warmth();
  EXPECT_EQ(cache->Status().io_errors, 0U);
  EXPECT_EQ(cache->Status().cached_bytes, 0U);
}

TEST_F(RestartTest, IsEmptyIfTheOriginWasWrittenWithoutIt) {
  Stop();
  origin.Poke(0, Noise(kBlock));
  ++history.stored;
  Start();
  EXPECT_EQ(Warmth(), 0U);
  EXPECT_THAT(
      notices,
      HasSubstr(
          "ssd starts empty: the volume may have been written without it"));
}

TEST_F(RestartTest, IsEmptyOverAnotherOrigin) {
  history.name = "other";
  Restart();
  EXPECT_EQ(Warmth(), 0U);
}

TEST_F(RestartTest, IsEmptyAfterRemovalEvenIfTheDeviceMissedThat) {
  ssd->FailWrites(absl::InternalError("cable"));
  ASSERT_TRUE(loop.Run(cache->Detach()).ok());
  Write(0);
  Crash();
  Start();
  EXPECT_EQ(Warmth(), 0U);
}

TEST_F(RestartTest, IsEmptyAfterItFailedAndAWritePassedBy) {
  ssd->FailWrites(absl::InternalError("cable"));
  Write(0);
  EXPECT_FALSE(cache->Status().working());
  ASSERT_TRUE(loop.Run(cache->Flush()).ok());
  Crash();
  Start();
  EXPECT_EQ(Warmth(), 0U);
}

TEST_F(RestartTest, NoWritePassesByUntilTheRunHasEnded) {
  ssd->FailWrites(absl::InternalError("cable"));
  history.error = absl::InternalError("superblocks");
  origin.requests.clear();
  EXPECT_EQ(loop.Run(cache->Write(0, Noise(kBlock))), history.error);
  EXPECT_TRUE(origin.requests.empty());
}

TEST_F(RestartTest, AWriteDuringTheStopLeavesItEmpty) {
  io::TaskGroup group(loop);
  group.Spawn(cache->Stop());
  Write(0);
  ASSERT_TRUE(loop.Run(group.Join()).ok());
  Start();
  EXPECT_EQ(Warmth(), 0U);
}

TEST_F(RestartTest, AnOldCopyOfTheDeviceIsEmpty) {
  const Data copy = Image();
  Write(0);
  Stop();
  ssd->Poke(0, copy);
  Start();
  EXPECT_EQ(Warmth(), 0U);
}

TEST_F(RestartTest, StaysWarmOverAReadOnlyOrigin) {
  Stop();
  origin.SetReadOnly(true);
  history.error = absl::PermissionDeniedError("read-only");
  Start();
  ReadBlocks(100, 10);
  Restart();
  EXPECT_EQ(Warmth() + HitsIn(100, 10), 110U);
}

// An interrupted reformat has revived old mappings in other caches.
TEST_F(RestartTest, AnInterruptedReformatRevivesNothing) {
  Stop();
  const Data old = Image();
  Start();
  ASSERT_TRUE(loop.Run(cache->Detach()).ok());
  Write(0);
  ssd->Poke(0, old);
  Attach();
  const Data formatted = Image();
  // Each of the three pages that were written may or may not have arrived.
  for (int arrived = 0; arrived < 8; ++arrived) {
    Crash();
    ssd->Poke(0, old);
    for (int page = 0; page < 3; ++page) {
      if ((arrived >> page & 1) == 0) continue;
      ssd->Poke(page * kBlock,
                io::ConstBytes(formatted).subspan(page * kBlock, kBlock));
    }
    Start();
    EXPECT_EQ(Warmth(), 0U) << arrived;
  }
}

TEST_F(RestartTest, DamagedMetadataOnlyMakesItEmpty) {
  // The superblock, the state page, and both checkpoint areas.
  for (const uint64_t page : {1, 2, 3}) {
    ReadBlocks(0, 50);
    Stop();
    ssd->Poke(page * kBlock + 100, Noise(8));
    if (page == 3) ssd->Poke(4 * kBlock + 100, Noise(8));
    Start();
    EXPECT_EQ(Warmth(), 0U) << page;
    EXPECT_THAT(notices, HasSubstr("starts empty"));
    EXPECT_TRUE(cache->Status().working());
  }
}

TEST_F(RestartTest, TheSuperblockNamesItsOriginUntilItIsErased) {
  Stop();
  EXPECT_EQ(loop.Run(ReadSuperblock(*ssd))->origin_name, "origin");
  EXPECT_TRUE(loop.Run(EraseSuperblock(*ssd)).ok());
  EXPECT_EQ(loop.Run(ReadSuperblock(*ssd)).status(),
            absl::NotFoundError("ssd: not a cache device"));
  EXPECT_TRUE(absl::IsNotFound(loop.Run(EraseSuperblock(*ssd))));
}

}  // namespace

}  // namespace nbdraid::cache
