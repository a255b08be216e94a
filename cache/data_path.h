#ifndef NBDRAID_CACHE_DATA_PATH_H_
#define NBDRAID_CACHE_DATA_PATH_H_

#include <cstdint>
#include <optional>
#include <span>

#include "absl/container/inlined_vector.h"
#include "absl/status/status.h"
#include "cache/latency.h"
#include "cache/layout.h"
#include "cache/races.h"
#include "cache/settings.h"
#include "cache/ssd.h"
#include "cache/statistics.h"
#include "cache/store.h"
#include "cache/streams.h"
#include "io/block_device.h"
#include "io/loop.h"
#include "io/task.h"

namespace nbdraid::cache {

// What a cache has whether or not a device is attached.
struct Context {
  io::Loop& loop;
  io::BlockDevice& origin;
  const Settings& settings;
  Statistics& statistics;
};

// Decides where a read is answered from, and what is cached.
class DataPath {
 public:
  DataPath(const Context& context, Ssd& ssd, Store& store, Races& races)
      : context_(context), ssd_(ssd), store_(store), races_(races) {}

  // Nothing is cached before this, as changes may be in flight unseen.
  void AllowFills() { may_fill_ = true; }

  io::Task<absl::Status> Read(uint64_t offset,
                              std::span<const io::Bytes> pieces);

  // To be asked as a write arrives. FillFromWrite follows once it has
  // succeeded.
  bool WantsWrite(uint64_t offset, uint64_t length);
  io::Task<> FillFromWrite(const Races::Request& write, uint64_t offset,
                           std::span<const io::ConstBytes> pieces);

 private:
  // Blocks that one request can get: from consecutive slots, or from the
  // origin.
  struct Run {
    BlockRange blocks;
    std::optional<Slot> first_slot;
  };
  using Runs = absl::InlinedVector<Run, 2>;

  bool IsStreaming(uint64_t offset, uint64_t length);
  Runs Plan(BlockRange blocks, bool count_hits);
  static void JoinMisses(Runs& runs);
  void Count(Statistic statistic, uint64_t amount = 1);
  void AddReadahead(Run& last);
  io::Task<absl::Status> ReadRuns(std::span<const Run> runs, io::Bytes out,
                                  bool fill);
  io::Task<absl::Status> ReadRun(Run run, io::Bytes out, bool fill);
  io::Task<absl::Status> ReadOrigin(uint64_t offset,
                                    std::span<const io::Bytes> pieces);
  io::Task<> Fill(const Races::Request& source, BlockRange blocks,
                  io::ConstBytes data);

  const Context context_;
  Ssd& ssd_;
  Store& store_;
  Races& races_;
  Streams streams_;
  Latency origin_latency_;
  bool may_fill_ = false;
};

}  // namespace nbdraid::cache

#endif  // NBDRAID_CACHE_DATA_PATH_H_
