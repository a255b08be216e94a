#ifndef NBDRAID_TOOLS_VOLUME_LEDGER_H_
#define NBDRAID_TOOLS_VOLUME_LEDGER_H_

#include <cstdint>
#include <string>
#include <vector>

#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "io/task.h"

namespace nbdraid::tools {

// What an array would keep in its superblocks. Nothing of ours goes on a plain
// volume, so for one of those it is kept elsewhere.
struct VolumeRecord {
  struct Journal {
    bool operator==(const Journal&) const = default;

    std::string uuid;  // Of the device, from its superblock.
    std::string name;
  };

  bool operator==(const VolumeRecord&) const = default;

  // Journals that may hold data which the volume lacks.
  std::vector<Journal> dirty_journals;
  // The uuids of journals that the volume has gone on without.
  std::vector<std::string> stale_journals;
  // As in cache::History, or 0.
  uint64_t run_id = 0;
  // VolumeLedger::Stamp at the end of that run, if it ended cleanly.
  std::string stamp;
};

// What lasts of one plain volume from one start to the next.
class VolumeLedger {
 public:
  virtual ~VolumeLedger() = default;

  // Tells the volume from all others, also after a reboot.
  virtual const std::string& identity() const = 0;

  // An empty record if none was saved.
  virtual io::Task<absl::StatusOr<VolumeRecord>> Load() = 0;
  // Atomic, and durable on return.
  virtual io::Task<absl::Status> Save(VolumeRecord record) = 0;

  // Something that any later write to the volume changes, whoever makes it.
  // Empty if there is no such thing.
  virtual io::Task<std::string> Stamp() = 0;
};

}  // namespace nbdraid::tools

#endif  // NBDRAID_TOOLS_VOLUME_LEDGER_H_
