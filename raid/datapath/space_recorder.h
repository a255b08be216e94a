#ifndef NBDRAID_RAID_DATAPATH_SPACE_RECORDER_H_
#define NBDRAID_RAID_DATAPATH_SPACE_RECORDER_H_

#include <cstdint>
#include <vector>

#include "absl/status/status.h"
#include "io/sync.h"
#include "io/task.h"
#include "raid/datapath/member_writer.h"
#include "raid/format/row_maps.h"
#include "raid/state/array_device.h"
#include "raid/state/device_table.h"
#include "raid/state/environment.h"
#include "raid/state/free_space.h"
#include "raid/state/metadata_writer.h"
#include "raid/state/sync_marks.h"
#include "raid/stripe/geometry.h"

namespace nbdraid::raid {

// Saves the row maps on the members. Between two saves the log tells what has
// changed, so the tail must not move without Flush.
class SpaceRecorder {
 public:
  SpaceRecorder(const Environment& env, DeviceTable& table, SyncMarks& marks,
                MetadataWriter& metadata, FreeSpace& space,
                MemberWriter& writer)
      : env_(env),
        table_(table),
        marks_(marks),
        metadata_(metadata),
        space_(space),
        writer_(writer) {}

  // Flushes the members, and saves the maps if they are relied on and have
  // changed. Where there is no room for them, they cease to be relied on.
  io::Task<absl::Status> Flush();
  // The same, and they are saved too if there is free space to tell of.
  io::Task<absl::Status> FlushAndSave();
  bool has_news() const;
  bool has_room() const { return !Holders().empty(); }
  // As FlushAndSave, for a rebuild that has got further.
  io::Task<absl::Status> FlushRebuilt() {
    space_.Touch();
    return FlushAndSave();
  }

  // Notes in the log count only on top of maps that are relied on.
  io::Task<absl::Status> SaveIfNotReliedOn();

  // Saves them in any case, and fails if there is no room. The rows in `zeroed`
  // are complete, and cease to be blank.
  io::Task<absl::Status> Save(RowRange zeroed = {});

  // On return nothing passes the log by, and all that did is durable.
  io::Task<absl::Status> EndStreams();

  // The maps that assembly found have this generation.
  void set_generation(uint64_t generation) { generation_ = generation; }

 private:
  bool ReliedOn() const;
  std::vector<ArrayDevicePtr> Holders() const;
  io::Task<absl::Status> SaveOrGiveUp();
  io::Task<absl::Status> WriteMaps(RowRange zeroed);
  io::Task<absl::Status> WriteTo(ArrayDevicePtr member, RowMaps maps);
  io::Task<absl::Status> GiveUp();

  const Environment& env_;
  DeviceTable& table_;
  SyncMarks& marks_;
  MetadataWriter& metadata_;
  FreeSpace& space_;
  MemberWriter& writer_;
  io::Semaphore turn_{env_.loop, 1};
  uint64_t generation_ = 0;
};

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_DATAPATH_SPACE_RECORDER_H_
