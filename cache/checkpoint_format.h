#ifndef NBDRAID_CACHE_CHECKPOINT_FORMAT_H_
#define NBDRAID_CACHE_CHECKPOINT_FORMAT_H_

#include <bitset>
#include <cstdint>
#include <memory>
#include <optional>

#include "absl/status/statusor.h"
#include "cache/directory.h"
#include "cache/layout.h"
#include "cache/ssd.h"
#include "io/buffer.h"
#include "io/task.h"

namespace nbdraid::cache {

using Regions = std::bitset<kMaxRegions>;

// A directory that has been saved on the device.
struct Checkpoint {
  int area = 0;
  uint64_t entries = 0;
  uint32_t checksum = 0;
  // Where its entries are current. Nothing is, elsewhere.
  Regions trusted;
};

// The page that says what can be believed of the rest of the device.
struct State {
  uint64_t run_id = 0;  // See History. 0 matches none.
  // No bucket has been written since the checkpoint.
  bool stopped_cleanly = false;
  Checkpoint checkpoint;
};

io::Buffer EncodeState(const State& state, uint64_t format_id);
// Unset if the page is torn, damaged or from another formatting.
std::optional<State> DecodeState(io::ConstBytes page, uint64_t format_id);

// Sweeps a directory that may be in use. What it saves was cached at some time
// during the call, and all regions that have any of it are trusted.
io::Task<absl::StatusOr<Checkpoint>> WriteCheckpoint(Ssd& ssd,
                                                     Directory& directory,
                                                     int area);

// Keeps only the entries in trusted regions.
io::Task<absl::StatusOr<std::unique_ptr<Directory>>> ReadCheckpoint(
    Ssd& ssd, const Layout& layout, const State& state);

}  // namespace nbdraid::cache

#endif  // NBDRAID_CACHE_CHECKPOINT_FORMAT_H_
