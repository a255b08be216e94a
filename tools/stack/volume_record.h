#ifndef NBDRAID_TOOLS_STACK_VOLUME_RECORD_H_
#define NBDRAID_TOOLS_STACK_VOLUME_RECORD_H_

#include <cstdint>
#include <functional>
#include <optional>
#include <string>
#include <vector>

#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "io/task.h"
#include "raid/format/superblock.h"

namespace nbdraid::tools {

// What an array would keep in its superblocks. Nothing of ours goes on a plain
// volume, so for one of those it is kept elsewhere.
struct VolumeRecord {
  bool operator==(const VolumeRecord&) const = default;

  // The device UUIDs of its current journals, if it has ever had one.
  std::optional<std::vector<raid::Uuid>> journals;
  // An event count that they have reached, which tells them from old copies.
  uint64_t events = 0;
  // They may hold data that the volume lacks.
  bool dirty = false;
  // If it was stopped cleanly with a cache, and has not been started since: the
  // run, as in cache::History, and VolumeRecordStore::Stamp at its end.
  uint64_t run_id = 0;
  std::string stamp;
};

// What lasts of one plain volume from one start to the next. Load, Save and
// Stamp may block, and are called one at a time, on any thread.
class VolumeRecordStore {
 public:
  virtual ~VolumeRecordStore() = default;

  // Tells the volume from all others, also after a reboot.
  virtual const std::string& identity() const = 0;

  // An empty record if none was saved.
  virtual absl::StatusOr<VolumeRecord> Load() = 0;
  // Atomic, and durable on return.
  virtual absl::Status Save(const VolumeRecord& record) = 0;

  // Something that any later write to the volume changes, whoever makes it.
  // Empty if there is no such thing.
  virtual std::string Stamp() = 0;
};

// Calls work that may block, and lets the loop go on meanwhile.
using Offload = std::function<io::Task<>(std::function<void()> work)>;

}  // namespace nbdraid::tools

#endif  // NBDRAID_TOOLS_STACK_VOLUME_RECORD_H_
