#include "cache/bucket_writer.h"

#include <algorithm>
#include <cstring>

#include "cache/record.h"

namespace nbdraid::cache {
namespace {

constexpr uint64_t kBacklogBytes = 4 * io::kMiB;

}  // namespace

BucketWriter::BucketWriter(io::Loop& loop, Ssd& ssd, Directory& directory,
                           uint64_t format_id, const Settings& settings,
                           io::Condition& progress)
    : loop_(loop),
      ssd_(ssd),
      directory_(directory),
      layout_(directory.layout()),
      format_id_(format_id),
      settings_(settings),
      progress_(progress) {}

bool BucketWriter::IsBacklogged() const {
  return queue_.size() >=
         std::max<uint64_t>(2, kBacklogBytes / layout_.bucket_bytes);
}

void BucketWriter::Append(Block block, io::ConstBytes data, Tier tier,
                          int hits) {
  std::optional<Cursor>& cursor = cursors_[static_cast<size_t>(tier)];
  if (!cursor) {
    cursor = {.bucket =
                  directory_.Open(tier, static_cast<uint32_t>(loop_.Random()))};
    buffers_.emplace(cursor->bucket, layout_.bucket_bytes);
  }
  const Slot slot = layout_.FirstSlot(cursor->bucket) + cursor->slots_used++;
  const io::Bytes record =
      buffers_.at(cursor->bucket)
          .bytes()
          .subspan(layout_.OffsetInBucket(slot), kRecordBytes);
  std::memcpy(record.data(), data.data(), kBlockBytes);
  SealRecord({.format_id = format_id_,
              .bucket_stamp = directory_.bucket(cursor->bucket).stamp,
              .slot = slot,
              .block = block},
             record);
  directory_.Insert(block, slot, hits);
  if (cursor->slots_used == layout_.slots_per_bucket) Enqueue(cursor);
}

io::ConstBytes BucketWriter::Buffered(Slot slot) const {
  return buffers_.at(layout_.BucketOf(slot))
      .bytes()
      .subspan(layout_.OffsetInBucket(slot), kBlockBytes);
}

void BucketWriter::WritePartialBuckets() {
  for (std::optional<Cursor>& cursor : cursors_) {
    if (cursor && cursor->slots_used > cursor->slots_queued) Enqueue(cursor);
  }
}

io::Task<> BucketWriter::AwaitWrites() {
  const uint64_t started = writes_ended_ + queue_.size();
  while (writes_ended_ < started) co_await progress_.Wait();
}

// Queues the records that are new, up to the end of a page. The next record
// starts beyond that page, so that no page is written twice.
void BucketWriter::Enqueue(std::optional<Cursor>& cursor) {
  // NOLINTNEXTLINE(bugprone-unchecked-optional-access): the tier has a bucket.
  Cursor& at = *cursor;
  const uint64_t used = at.slots_used * kRecordBytes;
  const uint64_t page_end = io::RoundUp(used, io::kPageSize);
  const uint64_t next_slot = io::DivideUp(page_end, kRecordBytes);
  const bool last = next_slot >= layout_.slots_per_bucket;
  const uint64_t padded =
      last ? layout_.bucket_bytes : next_slot * kRecordBytes;
  std::memset(buffers_.at(at.bucket).data() + used, 0, padded - used);
  queue_.push_back(
      {.bucket = at.bucket,
       .begin = io::RoundDown(at.slots_queued * kRecordBytes, io::kPageSize),
       .end = last ? layout_.bucket_bytes : page_end,
       .last = last});
  at.slots_used = at.slots_queued = next_slot;
  if (last) cursor.reset();
  if (queue_.size() == 1) writer_.Spawn(WriteQueue());
}

io::Task<> BucketWriter::WriteQueue() {
  while (!queue_.empty()) {
    const Write write = queue_.front();
    const uint64_t offset = layout_.BucketOffset(write.bucket);
    if (write.begin == 0 && settings_.discard) {
      co_await ssd_.Discard(offset, layout_.bucket_bytes);
    }
    const absl::Status status = co_await ssd_.WriteData(
        offset + write.begin, buffers_.at(write.bucket)
                                  .bytes()
                                  .first(write.end)
                                  .subspan(write.begin));
    if (!status.ok()) directory_.bucket(write.bucket).doubtful = true;
    if (write.last) {
      buffers_.erase(write.bucket);
      directory_.Close(write.bucket);
    }
    queue_.pop_front();
    ++writes_ended_;
    progress_.NotifyAll();
  }
}

}  // namespace nbdraid::cache
