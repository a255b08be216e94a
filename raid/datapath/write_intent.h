#ifndef NBDRAID_RAID_DATAPATH_WRITE_INTENT_H_
#define NBDRAID_RAID_DATAPATH_WRITE_INTENT_H_

#include <cstdint>
#include <span>

#include "absl/container/btree_map.h"
#include "absl/status/status.h"
#include "absl/time/time.h"
#include "io/task.h"
#include "raid/format/bitmap.h"
#include "raid/state/device_table.h"
#include "raid/state/environment.h"
#include "raid/state/event.h"
#include "raid/state/metadata_writer.h"
#include "raid/state/sync_marks.h"
#include "raid/stripe/geometry.h"

namespace nbdraid::raid {

// The guard on writes that are not logged: the dirty flag, and the bitmap if
// there is one, are durable before the write. IntentSweeper clears them.
class WriteIntent {
 public:
  WriteIntent(const Environment& env, DeviceTable& table, SyncMarks& marks,
              MetadataWriter& metadata);

  // Call End afterwards, whatever Begin returns.
  io::Task<absl::Status> Begin(std::span<const RowRange> ranges);
  void End(std::span<const RowRange> ranges);
  // Any region may be out of step.
  void SetAllBits();

  bool dirty() const { return marks_.dirty(); }
  bool MayClearBits() const;
  // Either of those may have changed.
  const Event& changed() const { return metadata_.outdated(); }
  // When the last write ended, or now if one is under way.
  absl::Time last_write() const {
    return writers_ > 0 ? env_.loop.Now() : last_write_;
  }
  // Counts each Begin and End.
  uint64_t changes() const { return changes_; }

  // Clears the marks of all that has been quiet since `change`. The members
  // have been flushed since then.
  io::Task<absl::Status> Clear(uint64_t change);

 private:
  struct Region {
    int writers = 0;
    uint64_t last_change = 0;
  };

  template <typename Visit>
  void ForEachRegion(std::span<const RowRange> ranges, Visit visit);
  void ClearBits(Bitmap& bitmap, uint64_t change);

  const Environment& env_;
  DeviceTable& table_;
  SyncMarks& marks_;
  MetadataWriter& metadata_;
  int writers_ = 0;
  uint64_t changes_ = 0;
  absl::Time last_write_ = absl::InfinitePast();
  absl::btree_map<uint64_t, Region> regions_;  // Those whose bits are set.
};

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_DATAPATH_WRITE_INTENT_H_
