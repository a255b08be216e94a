#ifndef NBDRAID_RAID_ASSEMBLY_SPACE_RECOVERY_H_
#define NBDRAID_RAID_ASSEMBLY_SPACE_RECOVERY_H_

#include <cstdint>
#include <map>

#include "absl/status/status.h"
#include "io/task.h"
#include "raid/assembly/mark_recovery.h"
#include "raid/assembly/options.h"
#include "raid/format/row_maps.h"
#include "raid/log/journal.h"
#include "raid/log/space_notes.h"
#include "raid/state/array_device.h"
#include "raid/state/device_table.h"
#include "raid/state/environment.h"
#include "raid/state/free_space.h"
#include "raid/state/metadata_writer.h"
#include "raid/state/sync_marks.h"
#include "raid/stripe/row_set.h"

namespace nbdraid::raid {

// Finds out what is free, which rows a crash may have torn, and what a member
// that is being rebuilt has. Where the row maps cannot be believed, all is in
// use. It writes nothing.
class SpaceRecovery {
 public:
  SpaceRecovery(const Environment& env, DeviceTable& table, SyncMarks& marks,
                const MetadataWriter& metadata, FreeSpace& space,
                const Journal& journal, MarkRecovery& mark_recovery)
      : env_(env),
        table_(table),
        marks_(marks),
        metadata_(metadata),
        space_(space),
        journal_(journal),
        mark_recovery_(mark_recovery) {}

  // Before the log is read: what that is to bring up to date.
  io::Task<SpaceNotes> ReadMaps();
  // Afterwards.
  absl::Status Adopt(SpaceNotes notes, const StartOptions& start);

  uint64_t generation() const { return newest_.generation; }

 private:
  io::Task<> ReadFrom(ArrayDevicePtr member);
  void AdoptMaps(SpaceNotes notes, bool force);
  absl::Status AdoptBlankRows(const StartOptions& start);

  const Environment& env_;
  DeviceTable& table_;
  SyncMarks& marks_;
  const MetadataWriter& metadata_;
  FreeSpace& space_;
  const Journal& journal_;
  MarkRecovery& mark_recovery_;
  RowMaps newest_;
  bool any_unreadable_ = false;
  uint64_t oldest_generation_ = ~uint64_t{0};
  std::map<int, RowSet> rebuilt_;  // By device number.
};

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_ASSEMBLY_SPACE_RECOVERY_H_
