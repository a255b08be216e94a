#include "cache/checkpoint_format.h"

#include <algorithm>
#include <array>
#include <cstring>
#include <vector>

#include "io/crc32c.h"
#include "io/little_endian.h"
#include "io/status_macros.h"

namespace nbdraid::cache {
namespace {

// The state page.
constexpr size_t kFormatIdAt = 0;
constexpr size_t kRunIdAt = 8;
constexpr size_t kEntriesAt = 16;
constexpr size_t kCheckpointChecksumAt = 24;
constexpr size_t kAreaAt = 28;
constexpr size_t kStoppedCleanlyAt = 29;
constexpr size_t kTrustedAt = 64;
constexpr size_t kChecksumAt = io::kPageSize - sizeof(uint32_t);

// A saved bucket.
constexpr size_t kQueuedAt = 0;
constexpr size_t kUsedAt = 8;
constexpr size_t kStampAt = 16;
constexpr size_t kTierAt = 20;
constexpr size_t kDoubtfulAt = 21;

// A saved entry: the block with its hits in the top byte, and then the slot.
constexpr int kHitsShift = 56;
constexpr size_t kSlotAt = 8;

// Whole pages, and whole entries and buckets too.
constexpr uint64_t kChunkBytes = 384 * io::kKiB;
static_assert(kChunkBytes % kSavedBucketBytes == 0 &&
              kSavedBucketBytes % kSavedEntryBytes == 0);

// Gathers items and writes them to an area a chunk at a time.
class AreaWriter {
 public:
  AreaWriter(Ssd& ssd, uint64_t offset) : ssd_(ssd), offset_(offset) {}

  // Zeroed room for an item, valid until the next call.
  io::Bytes Add(size_t size) {
    pending_.resize(pending_.size() + size);
    return io::Bytes(pending_).last(size);
  }

  // Writes while at least `least` bytes are waiting.
  io::Task<absl::Status> Write(uint64_t least) {
    while (pending_.size() >= least) {
      const size_t size = std::min<size_t>(pending_.size(), kChunkBytes);
      const io::Buffer chunk =
          io::Buffer::Zeroed(io::RoundUp(size, io::kPageSize));
      std::memcpy(chunk.data(), pending_.data(), size);
      pending_.erase(pending_.begin(),
                     pending_.begin() + static_cast<ptrdiff_t>(size));
      checksum_ = io::Crc32c(checksum_, chunk.bytes().first(size));
      CO_RETURN_IF_ERROR(co_await ssd_.WriteMetadata(
          offset_, chunk.bytes(), io::Durability::kVolatile));
      offset_ += size;
    }
    co_return absl::OkStatus();
  }

  uint32_t checksum() const { return checksum_; }

 private:
  Ssd& ssd_;
  uint64_t offset_;
  std::vector<std::byte> pending_;
  uint32_t checksum_ = ~0U;
};

void SaveBucket(const Bucket& bucket, io::Bytes item) {
  io::Store<uint64_t>(item, kQueuedAt, bucket.queued_at);
  io::Store<uint64_t>(item, kUsedAt, bucket.used_at);
  io::Store<uint32_t>(item, kStampAt, bucket.stamp);
  io::Store<uint8_t>(item, kTierAt, bucket.tier == Tier::kProven ? 1 : 0);
  io::Store<uint8_t>(item, kDoubtfulAt, bucket.doubtful ? 1 : 0);
}

Bucket LoadBucket(io::ConstBytes item, const State& state) {
  return {
      .queued_at = io::Load<uint64_t>(item, kQueuedAt),
      .used_at = io::Load<uint64_t>(item, kUsedAt),
      .stamp = io::Load<uint32_t>(item, kStampAt),
      .tier =
          io::Load<uint8_t>(item, kTierAt) != 0 ? Tier::kProven : Tier::kNew,
      .doubtful =
          !state.stopped_cleanly || io::Load<uint8_t>(item, kDoubtfulAt) != 0,
  };
}

void LoadEntry(io::ConstBytes item, const Regions& trusted,
               Directory& directory) {
  const Layout& layout = directory.layout();
  const auto packed = io::Load<uint64_t>(item, 0);
  const Block block = packed & ((uint64_t{1} << kHitsShift) - 1);
  const auto hits = static_cast<int>(packed >> kHitsShift);
  const auto slot = static_cast<Slot>(io::Load<uint32_t>(item, kSlotAt));
  // The checksum is not known yet, and a sweep can meet a block twice.
  if (block < layout.origin_blocks && trusted[layout.RegionOf(block)] &&
      static_cast<uint64_t>(slot) < layout.slots() &&
      hits <= Directory::kMostHits && !directory.Hits(slot) &&
      !directory.Find(block)) {
    directory.Insert(block, slot, hits);
  }
}

}  // namespace

io::Buffer EncodeState(const State& state, uint64_t format_id) {
  io::Buffer buffer = io::Buffer::Zeroed(io::kPageSize);
  const io::Bytes page = buffer.bytes();
  io::Store<uint64_t>(page, kFormatIdAt, format_id);
  io::Store<uint64_t>(page, kRunIdAt, state.run_id);
  io::Store<uint64_t>(page, kEntriesAt, state.checkpoint.entries);
  io::Store<uint32_t>(page, kCheckpointChecksumAt, state.checkpoint.checksum);
  io::Store<uint8_t>(page, kAreaAt, state.checkpoint.area);
  io::Store<uint8_t>(page, kStoppedCleanlyAt, state.stopped_cleanly ? 1 : 0);
  for (size_t region = 0; region < kMaxRegions; ++region) {
    if (state.checkpoint.trusted[region]) {
      page[kTrustedAt + region / 8] |= std::byte{1} << (region % 8);
    }
  }
  io::Store<uint32_t>(page, kChecksumAt,
                      io::Crc32c(~0U, page.first(kChecksumAt)));
  return buffer;
}

std::optional<State> DecodeState(io::ConstBytes page, uint64_t format_id) {
  if (io::Load<uint32_t>(page, kChecksumAt) !=
          io::Crc32c(~0U, page.first(kChecksumAt)) ||
      io::Load<uint64_t>(page, kFormatIdAt) != format_id) {
    return std::nullopt;
  }
  State state = {
      .run_id = io::Load<uint64_t>(page, kRunIdAt),
      .stopped_cleanly = io::Load<uint8_t>(page, kStoppedCleanlyAt) != 0,
      .checkpoint = {.area = io::Load<uint8_t>(page, kAreaAt) & 1,
                     .entries = io::Load<uint64_t>(page, kEntriesAt),
                     .checksum =
                         io::Load<uint32_t>(page, kCheckpointChecksumAt)},
  };
  for (size_t region = 0; region < kMaxRegions; ++region) {
    state.checkpoint.trusted[region] =
        (io::Load<uint8_t>(page, kTrustedAt + region / 8) >> (region % 8) &
         1) != 0;
  }
  return state;
}

io::Task<absl::StatusOr<Checkpoint>> WriteCheckpoint(Ssd& ssd,
                                                     Directory& directory,
                                                     int area) {
  const Layout& layout = directory.layout();
  AreaWriter writer(ssd, layout.CheckpointOffset(area));
  // An entry in a bucket that is reopened from here on would be saved with the
  // bucket's old stamp, which an old record of the same block could match.
  directory.MarkBuckets();
  for (BucketId id = 0; id < layout.buckets; ++id) {
    SaveBucket(directory.bucket(id), writer.Add(kSavedBucketBytes));
    CO_RETURN_IF_ERROR(co_await writer.Write(kChunkBytes));
  }

  Checkpoint checkpoint = {.area = area};
  absl::Status status;  // A sweep must be taken to its end.
  for (std::vector<BlockIndex::Entry> entries; directory.Sweep(entries);) {
    for (const auto& [block, slot] : entries) {
      if (!status.ok() || !directory.BucketOf(slot).marked ||
          checkpoint.entries == layout.slots()) {
        continue;
      }
      const io::Bytes item = writer.Add(kSavedEntryBytes);
      const uint64_t hits = directory.Hits(slot).value_or(0);
      io::Store<uint64_t>(item, 0, block | hits << kHitsShift);
      io::Store<uint32_t>(item, kSlotAt, static_cast<uint32_t>(slot));
      checkpoint.trusted.set(layout.RegionOf(block));
      ++checkpoint.entries;
    }
    if (status.ok()) status = co_await writer.Write(kChunkBytes);
    co_await ssd.loop().Yield();
  }
  CO_RETURN_IF_ERROR(status);
  CO_RETURN_IF_ERROR(co_await writer.Write(1));
  checkpoint.checksum = writer.checksum();
  co_return checkpoint;
}

io::Task<absl::StatusOr<std::unique_ptr<Directory>>> ReadCheckpoint(
    Ssd& ssd, const Layout& layout, const State& state) {
  const Checkpoint& checkpoint = state.checkpoint;
  const uint64_t buckets_end = layout.buckets * kSavedBucketBytes;
  const uint64_t end =
      buckets_end +
      std::min(checkpoint.entries, layout.slots()) * kSavedEntryBytes;
  auto directory = std::make_unique<Directory>(layout);
  const io::Buffer buffer(kChunkBytes);
  uint32_t checksum = ~0U;
  for (uint64_t done = 0; done < end; done += kChunkBytes) {
    const io::Bytes chunk =
        buffer.bytes().first(std::min(kChunkBytes, end - done));
    CO_RETURN_IF_ERROR(co_await ssd.device().Read(
        layout.CheckpointOffset(checkpoint.area) + done,
        buffer.bytes().first(io::RoundUp(chunk.size(), io::kPageSize))));
    checksum = io::Crc32c(checksum, chunk);
    size_t at = 0;
    for (; at < chunk.size() && done + at < buckets_end;
         at += kSavedBucketBytes) {
      directory->bucket((done + at) / kSavedBucketBytes) =
          LoadBucket(chunk.subspan(at), state);
    }
    for (; at < chunk.size(); at += kSavedEntryBytes) {
      LoadEntry(chunk.subspan(at), checkpoint.trusted, *directory);
    }
  }
  if (checksum != checkpoint.checksum) {
    co_return absl::DataLossError("its index is damaged");
  }
  directory->FinishLoading();
  co_return directory;
}

}  // namespace nbdraid::cache
