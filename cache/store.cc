#include "cache/store.h"

#include <algorithm>
#include <cstring>
#include <utility>

#include "cache/record.h"

namespace nbdraid::cache {
namespace {

// Finding the blocks of a bucket takes a sweep of the whole index, so this
// share of the buckets is evicted together.
constexpr uint64_t kEvictionsPerTurnover = 256;

// A run of slots of one bucket, as read from the device.
class Records {
 public:
  Records(Directory& directory, uint64_t format_id, Slot first, Slot last,
          uint64_t alignment)
      : layout_(directory.layout()),
        bucket_(layout_.BucketOf(first)),
        format_id_(format_id),
        stamp_(directory.bucket(bucket_).stamp),
        begin_(io::RoundDown(layout_.OffsetInBucket(first), alignment)),
        buffer_(io::RoundUp(layout_.OffsetInBucket(last) + kRecordBytes,
                            alignment) -
                begin_) {}

  io::Task<absl::Status> Read(Ssd& ssd) {
    return ssd.Read(layout_.BucketOffset(bucket_) + begin_, buffer_.bytes());
  }

  // Empty unless the slot holds the block, intact.
  io::ConstBytes Data(Block block, Slot slot) const {
    const io::ConstBytes record = buffer_.bytes().subspan(
        layout_.OffsetInBucket(slot) - begin_, kRecordBytes);
    const RecordKey key = {.format_id = format_id_,
                           .bucket_stamp = stamp_,
                           .slot = slot,
                           .block = block};
    return IsIntact(key, record) ? record.first(kBlockBytes) : io::ConstBytes();
  }

  uint32_t stamp() const { return stamp_; }

 private:
  const Layout& layout_;
  BucketId bucket_;
  uint64_t format_id_;
  uint32_t stamp_;
  uint64_t begin_;
  io::Buffer buffer_;
};

absl::Status BadChecksum() {
  return absl::DataLossError("a cached block has a bad checksum");
}

}  // namespace

Store::Store(io::Loop& loop, Ssd& ssd, std::unique_ptr<Directory> directory,
             uint64_t format_id, const Settings& settings)
    : loop_(loop),
      ssd_(ssd),
      directory_(std::move(directory)),
      layout_(directory_->layout()),
      format_id_(format_id),
      settings_(settings),
      replacement_(settings.replacement),
      policy_(MakePolicy(replacement_, loop, *directory_)),
      writer_(loop, ssd, *directory_, format_id, settings, progress_) {}

io::Task<bool> Store::Get(BlockRange blocks, Slot first, io::Bytes out) {
  const Bucket& bucket = directory_->BucketOf(first);
  if (bucket.state == Bucket::State::kOpen) {
    for (uint64_t i = 0; i < blocks.size(); ++i) {
      std::memcpy(&out[i * kBlockBytes], writer_.Buffered(first + i).data(),
                  kBlockBytes);
    }
    co_return true;
  }

  Records records(*directory_, format_id_, first, first + (blocks.size() - 1),
                  ssd_.device().info().block_size);
  const bool was_read = (co_await records.Read(ssd_)).ok();
  if (bucket.stamp != records.stamp()) co_return false;  // Reused meanwhile.
  bool intact = true;
  for (uint64_t i = 0; i < blocks.size(); ++i) {
    const Block block = blocks.begin + i;
    const io::ConstBytes data =
        was_read ? records.Data(block, first + i) : io::ConstBytes();
    if (data.empty()) {
      intact = false;
      if (directory_->Find(block) == first + i) directory_->Erase(block);
    } else {
      std::memcpy(&out[i * kBlockBytes], data.data(), kBlockBytes);
    }
  }
  if (was_read && !intact && !bucket.doubtful) ssd_.CountError(BadChecksum());
  co_return intact;
}

bool Store::TryPut(Block block, io::ConstBytes data) {
  if (directory_->Find(block)) return true;
  if (directory_->free_buckets() < EvictionBatch() && evictor_.size() == 0) {
    evictor_.Spawn(KeepBucketsFree());
  }
  const Tier tier = policy().Admit(block);
  if (writer_.NeedsBucket(tier) &&
      (directory_->free_buckets() == 0 || writer_.IsBacklogged())) {
    return false;
  }
  writer_.Append(block, data, tier, 0);
  ++blocks_put_;
  return true;
}

void Store::Forget(BlockRange blocks) {
  for (; (blocks.begin = directory_->NextCached(blocks)) < blocks.end;
       ++blocks.begin) {
    directory_->Erase(blocks.begin);
  }
}

io::Task<> Store::KeepBucketsFree() {
  co_await loop_.Yield();
  while (directory_->free_buckets() < EvictionBatch() && !ssd_.failed())
    co_await Evict();
  progress_.NotifyAll();
}

io::Task<> Store::Evict() {
  std::vector<BucketId> full;
  for (BucketId id = 0; id < layout_.buckets; ++id) {
    if (directory_->bucket(id).state == Bucket::State::kFull)
      full.push_back(id);
  }
  if (full.empty()) co_return co_await writer_.AwaitWrites();
  const std::vector<BucketId> victims =
      policy().ChooseVictims(std::move(full), EvictionBatch());
  if (victims.empty()) co_return co_await loop_.Yield();
  for (const BucketId id : victims) {
    directory_->bucket(id).state = Bucket::State::kVictim;
  }

  const Entries survivors = co_await EvictAllButSurvivors();
  for (const BucketId id : victims) {
    const auto own = std::ranges::equal_range(
        survivors, id, {},
        [&](const auto& entry) { return layout_.BucketOf(entry.slot); });
    if (own.empty()) {
      directory_->Close(id);
    } else {
      co_await Rescue(own);
    }
    progress_.NotifyAll();
  }
}

io::Task<> Store::WriteOut() {
  writer_.WritePartialBuckets();
  return writer_.AwaitWrites();
}

io::Task<> Store::Settle() {
  (co_await evictor_.Join()).IgnoreError();
  co_await writer_.AwaitWrites();
}

uint64_t Store::memory_bytes() const {
  return directory_->memory_bytes() + policy_->memory_bytes();
}

Policy& Store::policy() {
  if (replacement_ != settings_.replacement) {
    replacement_ = settings_.replacement;
    policy_ = MakePolicy(replacement_, loop_, *directory_);
  }
  return *policy_;
}

uint64_t Store::EvictionBatch() const {
  return io::DivideUp(layout_.buckets, kEvictionsPerTurnover);
}

// Gives the blocks of victims that the policy rescues, in the order of slots.
io::Task<Store::Entries> Store::EvictAllButSurvivors() {
  const io::Semaphore::Permit lock = co_await LockSweep();
  Entries survivors;
  for (Entries entries; directory_->Sweep(entries); co_await loop_.Yield()) {
    for (const BlockIndex::Entry& entry : entries) {
      const Bucket& bucket = directory_->BucketOf(entry.slot);
      if (bucket.state != Bucket::State::kVictim) continue;
      if (policy().Rescues(directory_->Hits(entry.slot).value_or(0))) {
        survivors.push_back(entry);
        continue;
      }
      if (bucket.tier == Tier::kNew) policy().Remember(entry.block);
      directory_->Erase(entry.block);
    }
  }
  std::ranges::sort(survivors, {}, &BlockIndex::Entry::slot);
  // A sweep can meet an entry twice.
  const auto repeats =
      std::ranges::unique(survivors, {}, &BlockIndex::Entry::slot);
  survivors.erase(repeats.begin(), repeats.end());
  co_return survivors;
}

// Frees a victim, and puts its survivors in the proven tier. They fit in the
// bucket that they leave, so this never waits for a free one.
io::Task<> Store::Rescue(std::span<const BlockIndex::Entry> survivors) {
  struct Saved {
    Block block;
    io::ConstBytes data;
    int hits;
  };
  while (writer_.IsBacklogged()) co_await progress_.Wait();
  const BucketId victim = layout_.BucketOf(survivors.front().slot);
  Records records(*directory_, format_id_, survivors.front().slot,
                  survivors.back().slot, ssd_.device().info().block_size);
  const bool was_read = (co_await records.Read(ssd_)).ok();

  std::vector<Saved> saved;
  bool intact = true;
  for (const auto& [block, slot] : survivors) {
    if (directory_->Find(block) != slot) continue;  // Written meanwhile.
    const int hits = std::max(directory_->Hits(slot).value_or(0) - 1, 0);
    directory_->Erase(block);
    if (!was_read) continue;
    const io::ConstBytes data = records.Data(block, slot);
    intact &= !data.empty();
    if (!data.empty())
      saved.push_back({.block = block, .data = data, .hits = hits});
  }
  if (!intact && !directory_->bucket(victim).doubtful)
    ssd_.CountError(BadChecksum());
  directory_->Close(victim);
  for (const auto& [block, data, hits] : saved) {
    writer_.Append(block, data, Tier::kProven, hits);
  }
}

}  // namespace nbdraid::cache
