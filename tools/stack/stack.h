#ifndef NBDRAID_TOOLS_STACK_STACK_H_
#define NBDRAID_TOOLS_STACK_STACK_H_

#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "cache/cache.h"
#include "cache/superblock.h"
#include "io/loop.h"
#include "io/sync.h"
#include "io/task.h"
#include "raid/array.h"
#include "raid/format/superblock_search.h"
#include "raid/start.h"
#include "tools/stack/volume_record.h"

namespace nbdraid::tools {

struct BuildOptions {
  // The volume first, and then its journals and its cache in any order.
  std::vector<raid::DevicePtr> devices;
  std::shared_ptr<VolumeRecordStore> records;
  Offload offload;  // For `records`. If it is not set, they block the loop.
  // The user says that nothing but nbdraid has written to the volume since the
  // cache was last in use.
  bool trust_cache = false;
};

// Whether a device with a cache's superblock is that cache. With md's too it is
// not, as its data may hold anything; but one of a foreign format may be left
// from before.
bool IsCacheDespite(const raid::FoundSuperblocks& md,
                    const io::BlockDevice& device,
                    const absl::StatusOr<cache::Superblock>& cache);

class PlainVolume;

// An array or a plain volume, with the read cache on top.
class Stack {
 public:
  using Started = absl::StatusOr<std::unique_ptr<Stack>>;

  // As in raid/start.h. A cache may be among the devices of the last two. Reads
  // write to a cache, so a read-only start leaves it out.
  static io::Task<Started> Create(io::Loop& loop, raid::CreateOptions options,
                                  raid::StartOptions start = {});
  static io::Task<Started> Assemble(io::Loop& loop,
                                    raid::AssembleOptions options,
                                    raid::StartOptions start = {});
  static io::Task<Started> Build(io::Loop& loop, BuildOptions options,
                                 raid::StartOptions start = {});

  // Stop must have returned.
  ~Stack();

  // For everything but I/O and what is below.
  raid::Array& array() { return *array_; }
  // What tells a plain volume from all others. Unset for an array.
  std::optional<std::string> volume_identity() const;
  // What clients read and write. Its Detach removes the cache device.
  cache::Cache& cache() { return cache_; }

  // Refuses one of the stack's own devices under another address, or a copy.
  io::Task<absl::Status> CheckNotHeld(io::BlockDevice& device);

  // Both overwrite whatever is on the device.
  io::Task<absl::Status> AddCache(
      raid::DevicePtr device,
      uint64_t bucket_bytes = cache::kDefaultBucketBytes);
  io::Task<absl::Status> AddJournal(raid::DevicePtr device);

  io::Task<absl::Status> Stop();

 private:
  Stack(io::Loop& loop, std::unique_ptr<raid::Array> array,
        std::unique_ptr<PlainVolume> volume, const raid::StartOptions& start);

  io::Task<> ResumeCache(raid::DevicePtr device);

  std::unique_ptr<PlainVolume> volume_;  // Null for an array.
  std::unique_ptr<raid::Array> array_;
  std::unique_ptr<cache::History> array_history_;
  cache::Cache::Notice notice_;
  cache::Cache cache_;
  io::TaskGroup invalidations_;
};

}  // namespace nbdraid::tools

#endif  // NBDRAID_TOOLS_STACK_STACK_H_
