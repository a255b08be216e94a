#ifndef NBDRAID_CACHE_BUCKET_WRITER_H_
#define NBDRAID_CACHE_BUCKET_WRITER_H_

#include <array>
#include <cstdint>
#include <deque>
#include <map>
#include <optional>

#include "cache/directory.h"
#include "cache/layout.h"
#include "cache/settings.h"
#include "cache/ssd.h"
#include "io/buffer.h"
#include "io/loop.h"
#include "io/sync.h"
#include "io/task.h"

namespace nbdraid::cache {

// Gathers records into buckets in memory, one for each tier, and writes each
// bucket from its start to its end, as a rule in one request.
class BucketWriter {
 public:
  // `progress` is notified after each write.
  BucketWriter(io::Loop& loop, Ssd& ssd, Directory& directory,
               uint64_t format_id, const Settings& settings,
               io::Condition& progress);

  // Whether the next Append to the tier takes a free bucket.
  bool NeedsBucket(Tier tier) const {
    return !cursors_[static_cast<size_t>(tier)];
  }
  // Whether as many buckets as is sensible are waiting to be written.
  bool IsBacklogged() const;

  // Caches a block that is not cached.
  void Append(Block block, io::ConstBytes data, Tier tier, int hits);

  // The block in a slot of an open bucket.
  io::ConstBytes Buffered(Slot slot) const;

  // Starts to write what there is of each open bucket, at the cost of a slot.
  void WritePartialBuckets();
  // Waits for the writes that have been started.
  io::Task<> AwaitWrites();

 private:
  struct Cursor {
    BucketId bucket;
    uint64_t slots_used = 0;
    uint64_t slots_queued = 0;
  };
  struct Write {
    BucketId bucket;
    uint64_t begin;  // Bytes of the bucket.
    uint64_t end;
    bool last;
  };

  void Enqueue(std::optional<Cursor>& cursor);
  io::Task<> WriteQueue();

  io::Loop& loop_;
  Ssd& ssd_;
  Directory& directory_;
  const Layout& layout_;
  const uint64_t format_id_;
  const Settings& settings_;
  io::Condition& progress_;

  std::array<std::optional<Cursor>, 2> cursors_;
  std::map<BucketId, io::Buffer> buffers_;
  std::deque<Write> queue_;
  uint64_t writes_ended_ = 0;
  io::TaskGroup writer_{loop_};
};

}  // namespace nbdraid::cache

#endif  // NBDRAID_CACHE_BUCKET_WRITER_H_
