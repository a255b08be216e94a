#include <algorithm>
#include <cstdint>
#include <vector>

#include "cache/cache.h"
#include "cache/test_rig.h"
#include "gtest/gtest.h"

namespace nbdraid::cache {
namespace {

constexpr uint64_t kOriginBytes = 4 * kMiB;

// Clients at random, while the cache is tuned, removed, broken, stopped and cut
// off. A read that no change overlaps must give what the origin holds.
class Stress : public Rig {
 public:
  explicit Stress(uint64_t seed)
      : Rig(seed, kOriginBytes, seed % 2 == 0 ? 512 : 4096) {
    origin.delay = ssd->delay = [this](const TestDisk::Request&, bool) {
      return absl::Microseconds(Below(uint64_t{1} << Below(18)));
    };
    Attach();
  }

  void Round() {
    Retune();
    written_from_ = Below(4) * kMiB;
    running_ = true;
    io::TaskGroup group(loop);
    for (int client = 0; client < 6; ++client) group.Spawn(Client());
    Sleep(absl::Milliseconds(Below(12'000)));
    const uint64_t event = Below(8);
    if (event == 0) group.Spawn(Replace());
    if (event == 1) ssd->FailWrites(absl::InternalError("worn out"));
    if (event == 2) group.Spawn(cache->Stop());
    if (event < 3) Sleep(absl::Milliseconds(Below(1000)));
    running_ = false;
    const bool cut = Below(3) > 0;
    if (cut) CutPower();
    loop.Run(group.Join()).IgnoreError();
    hits += Total(Statistic::kHits);
    cut ? Crash() : Stop();
    ssd->RestorePower();
    cut_ = false;
    Start();
    if (cut) kept_after_cuts += cache->Status().cached_bytes;
    Tune([](Settings& s) {
      s = {.sequential_cutoff = 1, .congested_read_threshold = {}};
    });
    ReadBlocks(0, kOriginBytes / kBlock);
    EXPECT_EQ(cache->Status().io_errors, 0U);
  }

  uint64_t hits = 0;
  uint64_t kept_after_cuts = 0;

 private:
  uint64_t Below(uint64_t limit) { return loop.Random() % limit; }

  void Retune() {
    cache->Configure(
        {.mode = Below(4) == 0 ? Mode::kWriteAround : Mode::kWriteThrough,
         .replacement = static_cast<Replacement>(Below(4)),
         .sequential_cutoff = Below(4) * 4 * kBlock,
         .readahead = Below(2) * Below(4 * kBlock),
         .discard = Below(2) == 0,
         .congested_read_threshold = absl::Milliseconds(Below(2) * 10),
         .congested_write_threshold = absl::Milliseconds(Below(2) * 20)});
  }

  void CutPower() {
    cut_ = true;
    origin.PowerOff();
    ssd->PowerOff();
    history.error = absl::UnavailableError("no power");
  }

  io::Task<absl::Status> Replace() {
    (co_await cache->Detach()).IgnoreError();
    co_return co_await cache->Attach(ssd, {.bucket_bytes = kBucket});
  }

  io::Task<> Client() {
    while (running_) {
      const bool changes = Below(4) == 0;
      const uint64_t unit = Below(4) == 0 ? 1 : kBlock;
      const uint64_t length =
          io::RoundUp(1 + Below(uint64_t{1} << (12 + Below(4))), unit);
      // Most go near the start of a region. Changes keep to one for a round.
      const uint64_t offset = (changes ? written_from_ : Below(4) * kMiB) +
                              io::RoundDown(Below(Below(kMiB / 2) + 1), unit);
      co_await (changes ? Change(offset, length) : CheckedRead(offset, length));
      co_await loop.Sleep(absl::Milliseconds(Below(100)));
    }
  }

  io::Task<> Change(uint64_t offset, uint64_t length) {
    const Data data = Noise(length);
    const size_t index = changes_.size();
    changes_.push_back({offset, offset + length, absl::InfiniteFuture()});
    const uint64_t kind = Below(8);
    const absl::Status status = co_await (
        kind == 0   ? cache->Zero(offset, length, {})
        : kind == 1 ? cache->Trim(offset, length, io::Durability::kVolatile)
                    : cache->Write(offset, data));
    changes_[index].ended = loop.Now();
    EXPECT_TRUE(status.ok() || cut_) << status;
  }

  io::Task<> CheckedRead(uint64_t offset, uint64_t length) {
    Data data(length);
    const absl::Time start = loop.Now();
    const absl::Status status = co_await cache->Read(offset, data);
    if (cut_) co_return;
    EXPECT_TRUE(status.ok()) << status;
    const bool raced =
        std::ranges::any_of(changes_, [&](const Changed& change) {
          return change.begin < offset + length && offset < change.end &&
                 change.ended >= start;
        });
    EXPECT_TRUE(raced || SameBytes(data, origin.Content(offset, length)))
        << length << " at " << offset;
  }

  struct Changed {
    uint64_t begin;
    uint64_t end;
    absl::Time ended;
  };

  std::vector<Changed> changes_;
  uint64_t written_from_ = 0;
  bool running_ = false;
  bool cut_ = false;
};

// --gtest_random_seed=N with --gtest_shuffle tries other seeds.
TEST(StressTest, NeverServesWhatTheOriginDoesNotHold) {
  constexpr uint64_t kSeeds = 12;
  const uint64_t first =
      GTEST_FLAG_GET(shuffle)
          ? testing::UnitTest::GetInstance()->random_seed() * kSeeds
          : 0;
  uint64_t hits = 0;
  uint64_t kept_after_cuts = 0;
  for (uint64_t seed = first; seed < first + kSeeds; ++seed) {
    SCOPED_TRACE(testing::Message() << "seed " << seed);
    Stress stress(seed);
    for (int round = 0; round < 10 && !HasFailure(); ++round) stress.Round();
    hits += stress.hits;
    kept_after_cuts += stress.kept_after_cuts;
  }
  EXPECT_GT(hits, 1000U);
  EXPECT_GT(kept_after_cuts, kMiB);
}

}  // namespace

}  // namespace nbdraid::cache
