#include "cache/cache.h"

#include <array>
#include <map>

#include "cache/test_rig.h"
#include "gmock/gmock.h"
#include "gtest/gtest.h"

namespace nbdraid::cache {
namespace {

using testing::ElementsAre;
using testing::HasSubstr;
using testing::IsEmpty;
using testing::UnorderedElementsAre;
using Request = TestDisk::Request;
using enum Statistic;

class CacheTest : public testing::Test, public Rig {
 protected:
  CacheTest() { Attach(); }

  static void Slow(TestDisk& disk, char kind, absl::Duration time) {
    disk.delay = [=](const Request& request, bool answering) {
      return request.kind == kind && answering ? time : absl::ZeroDuration();
    };
  }
};

TEST(NoCacheTest, RequestsPassThroughAsTheyAre) {
  Rig rig;
  rig.Read(1, 10'000);
  rig.Write(7, 5);
  EXPECT_THAT(rig.origin.requests,
              ElementsAre(Request{'r', 1, 10'000}, Request{'w', 7, 5}));
  EXPECT_EQ(rig.history.stored, 0U);
  EXPECT_FALSE(rig.cache->Status().attached());
  EXPECT_TRUE(absl::IsFailedPrecondition(rig.loop.Run(rig.cache->Detach())));
}

TEST(NoCacheTest, ARefusedDeviceIsNotWritten) {
  Rig rig;
  const auto refusal = [&](io::DeviceInfo info, uint64_t bucket_bytes) {
    info.name = "bad";
    const auto disk = std::make_shared<TestDisk>(rig.loop, info);
    const absl::Status status =
        rig.loop.Run(rig.cache->Attach(disk, {.bucket_bytes = bucket_bytes}));
    EXPECT_THAT(disk->requests, IsEmpty());
    return std::string(status.message());
  };
  EXPECT_EQ(refusal({.size = 4 * kMiB}, 512 * kKiB),
            "bad: too small for a cache, which needs 4608 KiB");
  EXPECT_THAT(refusal({.size = uint64_t{1} << 50}, kBucket),
              HasSubstr("too large"));
  EXPECT_THAT(refusal({.size = 8 * kMiB}, 96 * kKiB),
              HasSubstr("power of two"));
  EXPECT_THAT(refusal({.size = 8 * kMiB, .read_only = true}, kBucket),
              HasSubstr("read-only"));
  rig.Attach();
  EXPECT_THAT(refusal({.size = 8 * kMiB}, kBucket),
              HasSubstr("ssd is the cache already"));
}

TEST(NoCacheTest, TheShortLastBlockOfAnOriginIsCached) {
  Rig rig(1, kMiB + 100);
  rig.Attach();
  rig.Read(kMiB + 50, 50);
  rig.Read(kMiB, 100);
  EXPECT_EQ(rig.Total(kHits), 1U);
  rig.Write(kMiB + 99, 1);
  rig.Read(kMiB - 1, 101);
}

TEST_F(CacheTest, AHitIsOneReadOfTheDeviceAndNoneOfTheOrigin) {
  ReadBlocks(0, 90);
  Sleep(absl::Milliseconds(1));
  origin.requests.clear();
  ssd->requests.clear();
  ReadBlocks(0, 90);
  EXPECT_THAT(origin.requests, IsEmpty());
  EXPECT_EQ(ssd->requests.size(), 90U);
  EXPECT_EQ(Total(kHits), 90U);
  EXPECT_EQ(Total(kMisses), 90U);
}

TEST_F(CacheTest, ALargeMissIsOneRequestAndAPartialHitReadsOnlyWhatIsMissing) {
  Read(10 * kBlock, 100 * kBlock);
  EXPECT_THAT(origin.requests,
              ElementsAre(Request{'r', 10 * kBlock, 100 * kBlock}));
  origin.requests.clear();
  Read(0, 120 * kBlock);
  EXPECT_THAT(origin.requests,
              UnorderedElementsAre(Request{'r', 0, 10 * kBlock},
                                   Request{'r', 110 * kBlock, 10 * kBlock}));
  EXPECT_EQ(Total(kMisses), 2U);
}

TEST_F(CacheTest, RequestsMayComeInPiecesAtAnyOffset) {
  const Data written = Noise(3 * kBlock);
  const io::ConstBytes all = written;
  const std::array<io::ConstBytes, 2> in = {all.first(5000), all.subspan(5000)};
  ASSERT_TRUE(loop.Run(cache->WriteV(100, in, io::Durability::kVolatile)).ok());
  EXPECT_EQ(HitsIn(0, 4), 2U);
  Data read(written.size());
  const std::array<io::Bytes, 2> out = {io::Bytes(read).first(1),
                                        io::Bytes(read).subspan(1)};
  ASSERT_TRUE(loop.Run(cache->ReadV(100, out)).ok());
  EXPECT_TRUE(SameBytes(read, written));
}

TEST_F(CacheTest, ModesDecideWhatIsCached) {
  Write(0);
  EXPECT_EQ(HitsIn(0, 1), 1U);

  Tune([](Settings& s) { s.mode = Mode::kWriteAround; });
  Write(0);
  Read(2 * kBlock);
  Read(4 * kBlock);
  EXPECT_EQ(HitsIn(0, 1), 0U);
  EXPECT_EQ(HitsIn(1, 4), 2U);

  Tune([](Settings& s) { s.mode = Mode::kNone; });
  origin.requests.clear();
  Read(2 * kBlock);
  Write(4 * kBlock);
  Read(6 * kBlock);
  EXPECT_EQ(origin.requests.size(), 3U);
  Tune([](Settings& s) { s.mode = Mode::kWriteThrough; });
  EXPECT_EQ(HitsIn(1, 8), 1U);
}

TEST_F(CacheTest, BucketsAreDiscardedAndThenWrittenInOrderInWholePages) {
  Tune([](Settings& s) { s.discard = true; });
  for (uint64_t round = 0; round < 20; ++round) {
    ReadBlocks(round * 40, 40 + round);
    Sleep(absl::Seconds(6));  // A checkpoint writes out a partial bucket.
  }
  std::map<uint64_t, uint64_t> written;  // Of each bucket, since its discard.
  int discards = 0;
  for (const auto& [kind, offset, length] : ssd->requests) {
    if (kind == 'z') {
      EXPECT_EQ(length, kBucket);
      written[offset] = 0;
      ++discards;
    } else if (kind == 'w' && offset >= kBucket) {
      ASSERT_TRUE(written.contains(io::RoundDown(offset, kBucket)));
      uint64_t& so_far = written[io::RoundDown(offset, kBucket)];
      EXPECT_EQ(offset % kBucket, so_far);
      EXPECT_EQ(length % kBlock, 0U);
      so_far += length;
    }
  }
  EXPECT_GT(discards, 2 * 16);
}

TEST_F(CacheTest, UpTo128StreamsPassByOnceTheyAreLongEnough) {
  Tune([](Settings& s) { s.sequential_cutoff = 2 * kBlock; });
  for (uint64_t step = 0; step < 3; ++step) {
    for (uint64_t stream = 0; stream < 128; ++stream)
      Read((stream * 8 + step) * kBlock);
  }
  EXPECT_EQ(Total(kMisses), 128U);
  EXPECT_EQ(Total(kBypassMisses), 256U);
  EXPECT_EQ(Total(kBypassedBytes), 256 * kBlock);
  EXPECT_EQ(cache->Status().cached_bytes, 128 * kBlock);
}

TEST_F(CacheTest, AStreamIsNotBrokenUpAroundWhatIsCached) {
  Read(0);
  Read(10 * kBlock);
  Tune([](Settings& s) { s.sequential_cutoff = 1; });
  origin.requests.clear();
  Read(0, 5 * kBlock);
  Read(5 * kBlock, 20 * kBlock);
  EXPECT_THAT(origin.requests,
              ElementsAre(Request{'r', kBlock, 4 * kBlock},
                          Request{'r', 5 * kBlock, 20 * kBlock}));
}

TEST_F(CacheTest, AStreamAsksOnlyFromItsFirstMissingBlockToItsLast) {
  for (const uint64_t block : {0, 1, 5, 7, 9}) Read(block * kBlock);
  Tune([](Settings& s) { s.sequential_cutoff = 1; });
  origin.requests.clear();
  Read(0, 10 * kBlock);
  EXPECT_THAT(origin.requests,
              ElementsAre(Request{'r', 2 * kBlock, 7 * kBlock}));
}

TEST_F(CacheTest, WithoutMergingOnlyALongRequestPassesBy) {
  Tune([](Settings& s) {
    s.sequential_cutoff = 2 * kBlock;
    s.sequential_merge = false;
  });
  for (uint64_t block = 0; block < 8; ++block) Write(block * kBlock);
  Write(8 * kBlock, 2 * kBlock);
  EXPECT_EQ(Total(kBypassedBytes), 2 * kBlock);
  EXPECT_EQ(HitsIn(0, 10), 8U);
}

TEST_F(CacheTest, ReadaheadStopsAtWhatIsCachedAndAtTheEnd) {
  Read(5 * kBlock);
  Tune([](Settings& s) { s.readahead = 8 * kBlock; });
  origin.requests.clear();
  Read(0);
  Read(20 * kBlock);
  Read(16 * kMiB - kBlock);
  EXPECT_THAT(origin.requests,
              ElementsAre(Request{'r', 0, 5 * kBlock},
                          Request{'r', 20 * kBlock, 9 * kBlock},
                          Request{'r', 16 * kMiB - kBlock, kBlock}));
  EXPECT_EQ(Total(kReadaheads), 2U);
  EXPECT_EQ(HitsIn(0, 40), 15U);
}

TEST_F(CacheTest, AnErrorInWhatIsReadAheadDoesNotReachTheClient) {
  Tune([](Settings& s) { s.readahead = kBlock; });
  origin.delay = [&](const Request& request, bool) {
    origin.FailReads(request.length > kBlock ? absl::DataLossError("bad sector")
                                             : absl::OkStatus());
    return absl::ZeroDuration();
  };
  Read(0);
  Data data(2 * kBlock);
  EXPECT_TRUE(absl::IsDataLoss(loop.Run(cache->Read(0, data))));
  EXPECT_EQ(cache->Status().cached_bytes, 0U);
}

TEST_F(CacheTest, ACongestedDeviceIsPassedByUntilItRecovers) {
  ReadBlocks(0, 90);
  Slow(*ssd, 'r', absl::Milliseconds(20));
  ReadBlocks(0, 90);
  EXPECT_TRUE(cache->Status().congested);
  EXPECT_GT(Total(kBypassMisses), 80U);

  ssd->delay = nullptr;
  Sleep(absl::Seconds(1));
  cache->ClearTotals();
  ReadBlocks(0, 90);
  EXPECT_EQ(Total(kHits), 90U);
}

TEST_F(CacheTest, ACongestedDeviceStillServesWhileTheOriginIsSlower) {
  Slow(origin, 'r', absl::Milliseconds(10));
  ReadBlocks(0, 90);
  Slow(*ssd, 'r', absl::Milliseconds(3));
  origin.requests.clear();
  ReadBlocks(0, 90);
  EXPECT_GT(Total(kBypassHits), 0U);
  EXPECT_THAT(origin.requests, IsEmpty());
}

TEST_F(CacheTest, SlowWritesCongestUnlessTheThresholdIsOff) {
  Slow(*ssd, 'w', absl::Milliseconds(50));
  ReadBlocks(0, 90);
  Sleep(absl::Milliseconds(350));
  Read(kMiB);
  EXPECT_EQ(Total(kBypassMisses), 1U);
  Tune([](Settings& s) { s.congested_write_threshold = absl::ZeroDuration(); });
  Read(kMiB);
  EXPECT_EQ(Total(kBypassMisses), 1U);
}

TEST_F(CacheTest, ADeviceThatHangsDoesNotHoldUpMisses) {
  Slow(*ssd, 'w', absl::Seconds(30));
  const absl::Time start = loop.Now();
  ReadBlocks(0, 1000);
  EXPECT_LT(loop.Now() - start, absl::Seconds(1));
}

TEST_F(CacheTest, ADamagedBlockIsAnsweredFromTheOrigin) {
  ReadBlocks(0, 90);
  Sleep(absl::Milliseconds(1));
  Data byte = ssd->Content(kBucket + 77, 1);
  byte[0] ^= std::byte{4};
  ssd->Poke(kBucket + 77, byte);
  ReadBlocks(0, 90);
  EXPECT_EQ(cache->Status().io_errors, 1U);
  EXPECT_EQ(HitsIn(0, 90), 90U);
  EXPECT_EQ(cache->Status().io_errors, 1U);
}

TEST_F(CacheTest, AWriteThatTheDeviceLostIsNoticed) {
  // Each round puts the same blocks in the same slots of some bucket.
  for (int round = 0; round < 16; ++round) Write(0, 15 * kBlock);
  Sleep(absl::Milliseconds(1));
  const Data before = ssd->Content(0, ssd->info().size);
  Write(0, 15 * kBlock);
  Sleep(absl::Milliseconds(1));
  ssd->Poke(0, before);
  Read(0, 15 * kBlock);
  EXPECT_EQ(cache->Status().io_errors, 1U);
}

TEST_F(CacheTest, TurnsItselfOffAtTheErrorLimit) {
  ReadBlocks(0, 90);
  Sleep(absl::Milliseconds(1));
  ssd->FailReads(absl::InternalError("bad sector"));
  ReadBlocks(0, 7);
  EXPECT_TRUE(cache->Status().working());
  ReadBlocks(7, 1);
  EXPECT_FALSE(cache->Status().working());
  EXPECT_THAT(notices,
              HasSubstr("cache ssd is turned off: it reached io_error_limit"));
  ssd->requests.clear();
  Write(0);
  ReadBlocks(0, 90);
  EXPECT_TRUE(loop.Run(cache->Detach()).ok());
  EXPECT_THAT(ssd->requests, IsEmpty());
}

TEST_F(CacheTest, ErrorsDecayByTheirHalfLife) {
  Tune([](Settings& s) { s.io_error_halflife = 10; });
  ReadBlocks(0, 90);
  Sleep(absl::Milliseconds(1));
  for (uint64_t bad = 0; bad < 20; ++bad) {
    ssd->FailReads(absl::InternalError("bad sector"));
    Read(bad * kBlock);
    ssd->FailReads(absl::OkStatus());
    ReadBlocks(50, 9);
  }
  EXPECT_TRUE(cache->Status().working());
  EXPECT_EQ(cache->Status().io_errors, 1U);
}

// A read miss that raced a bypassing write has cached old data in other caches.
TEST(RaceTest, AFillThatOverlapsAnyChangeIsDropped) {
  for (const char change : {'w', 'z', 't'}) {
    for (const bool read_first : {true, false}) {
      SCOPED_TRACE(testing::Message() << change << read_first);
      Rig rig;
      rig.Attach();
      rig.Tune([](Settings& s) { s.mode = Mode::kWriteAround; });
      // Either way the read gets the old data.
      rig.origin.delay = [&](const Request& request, bool answering) {
        const bool slow = read_first ? request.kind == 'r' && answering
                                     : request.kind != 'r' && !answering;
        return absl::Milliseconds(slow ? 5 : 0);
      };
      Data read(kBlock);
      const Data written = rig.Noise(10);
      io::TaskGroup group(rig.loop);
      if (read_first) group.Spawn(rig.cache->Read(0, read));
      rig.Sleep(absl::Milliseconds(1));
      group.Spawn(change == 'w' ? rig.cache->Write(100, written)
                  : change == 'z'
                      ? rig.cache->Zero(100, 10, {})
                      : rig.cache->Trim(100, 10, io::Durability::kVolatile));
      if (!read_first) group.Spawn(rig.cache->Read(0, read));
      ASSERT_TRUE(rig.loop.Run(group.Join()).ok());
      ASSERT_FALSE(SameBytes(read, rig.origin.Content(0, kBlock)));
      EXPECT_EQ(rig.Total(kMissCollisions), 1U);
      EXPECT_EQ(rig.HitsIn(0, 1), 0U);
    }
  }
}

TEST(RaceTest, AWriteFromBeforeTheCacheWasAddedCounts) {
  Rig rig;
  rig.origin.delay = [](const Request& request, bool answering) {
    return absl::Milliseconds(request.kind == 'w' && !answering ? 50 : 0);
  };
  const Data written = rig.Noise(kBlock);
  io::TaskGroup group(rig.loop);
  group.Spawn(rig.cache->Write(0, written));
  group.Spawn(rig.cache->Attach(rig.ssd, {.bucket_bytes = kBucket}));
  rig.Sleep(absl::Milliseconds(10));
  rig.Read(0);
  ASSERT_TRUE(rig.loop.Run(group.Join()).ok());
  rig.Read(0);
}

TEST_F(CacheTest, AFailedWriteIsNotCached) {
  Read(0);
  origin.FailWrites(absl::ResourceExhaustedError("full"));
  EXPECT_TRUE(
      absl::IsResourceExhausted(loop.Run(cache->Write(0, Noise(kBlock)))));
  EXPECT_EQ(HitsIn(0, 1), 0U);
}

TEST(LargeTest, ATrimOfTerabytesForgetsItsBlocksAndNoOthers) {
  constexpr uint64_t kSize = uint64_t{1} << 42;
  io::SimulatedLoop loop;
  io::MemoryDevice origin(loop, {.size = kSize});
  TestHistory history;
  Cache cache(loop, origin, history);
  ASSERT_TRUE(
      loop.Run(cache.Attach(std::make_shared<io::MemoryDevice>(
                   loop, io::DeviceInfo{.name = "ssd", .size = 8 * kMiB})))
          .ok());
  Data data(kBlock);
  for (const uint64_t offset :
       {uint64_t{0}, kBlock, kSize / 2, kSize - kBlock}) {
    ASSERT_TRUE(loop.Run(cache.Read(offset, data)).ok());
  }
  ASSERT_TRUE(loop.Run(cache.Trim(kBlock, kSize - 2 * kBlock,
                                  io::Durability::kVolatile))
                  .ok());
  EXPECT_EQ(cache.Status().cached_bytes, 2 * kBlock);
  loop.Run(cache.Stop());
}

TEST(LargeTest, MemoryIsUnderAFifthOfAPercent) {
  for (const int origin_bits : {36, 44, 50}) {
    io::SimulatedLoop loop;
    io::MemoryDevice origin(loop, {.size = uint64_t{1} << origin_bits});
    TestHistory history;
    Cache cache(loop, origin, history);
    ASSERT_TRUE(loop.Run(cache.Attach(std::make_shared<io::MemoryDevice>(
                             loop, io::DeviceInfo{.name = "ssd",
                                                  .size = 4 * io::kGiB})))
                    .ok());
    EXPECT_LT(cache.Status().memory_bytes, 4 * io::kGiB / 500) << origin_bits;
    loop.Run(cache.Stop());
  }
}

// Returns how much of the first and of the last 30 of 180 blocks stays when 120
// more come, with the first having been read again.
std::pair<uint64_t, uint64_t> Survivors(Replacement replacement) {
  Rig rig;
  rig.Attach();
  rig.Tune([&](Settings& s) { s.replacement = replacement; });
  for (uint64_t first = 0; first < 180; first += 30) rig.ReadBlocks(first, 30);
  rig.ReadBlocks(0, 30);
  rig.ReadBlocks(1000, 120);
  return {rig.HitsIn(0, 30), rig.HitsIn(30, 30)};
}

TEST(PolicyTest, EachEvictsByItsOwnRule) {
  EXPECT_EQ(Survivors(Replacement::kFifo), std::pair(0UL, 0UL));
  EXPECT_EQ(Survivors(Replacement::kLru), std::pair(30UL, 0UL));
  EXPECT_EQ(Survivors(Replacement::kS3Fifo), std::pair(30UL, 0UL));
  EXPECT_GT(Survivors(Replacement::kRandom).second, 0U);
}

TEST_F(CacheTest, AScanThatIsNoStreamLeavesAScatteredHotSet) {
  for (uint64_t hot = 0; hot < 100; ++hot) {
    Read(hot * 2 * kBlock);
    ReadBlocks(1000 + hot * 2, 2);
    Read(hot * 2 * kBlock);
  }
  ReadBlocks(2000, 2000);
  EXPECT_EQ(HitsIn(0, 200), 100U);
}

TEST(StatisticsTest, EachSetHalvesInItsOwnTime) {
  const absl::Time start = absl::FromUnixSeconds(1'000'000);
  Statistics statistics;
  statistics.Add(start, kHits, 1 << 20);
  statistics.AdvanceTo(start + absl::Minutes(5));
  EXPECT_EQ(statistics.Get(Period::kFiveMinutes, kHits), 1U << 19);
  statistics.AdvanceTo(start + absl::Hours(1));
  EXPECT_EQ(statistics.Get(Period::kHour, kHits), 1U << 19);
  statistics.Add(start + absl::Hours(24), kMisses, 3 << 19);
  EXPECT_EQ(statistics.HitPercent(Period::kDay), 25);
  EXPECT_EQ(statistics.HitPercent(Period::kTotal), 40);
  EXPECT_EQ(statistics.HitPercent(Period::kFiveMinutes), 0);
  statistics.ClearTotals();
  EXPECT_EQ(statistics.Get(Period::kTotal, kHits), 0U);
  EXPECT_EQ(statistics.Get(Period::kDay, kHits), 1U << 19);
}

}  // namespace

}  // namespace nbdraid::cache
