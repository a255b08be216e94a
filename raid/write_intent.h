#ifndef NBDRAID_RAID_WRITE_INTENT_H_
#define NBDRAID_RAID_WRITE_INTENT_H_

#include <cstdint>
#include <span>

#include "absl/container/btree_map.h"
#include "absl/status/status.h"
#include "absl/time/time.h"
#include "io/task.h"
#include "raid/context.h"
#include "raid/journal.h"
#include "raid/members.h"
#include "raid/recorder.h"

namespace nbdraid::raid {

// The guard on writes that are not logged: the dirty flag, and the bitmap if
// there is one, are durable before the write, and are cleared when it is.
class WriteIntent {
 public:
  WriteIntent(Context& context, Roster& roster, Recorder& recorder,
              Journal& journal, Backlog& backlog, Members& members);

  // Call End afterwards, whatever Begin returns.
  io::Task<absl::Status> Begin(std::span<const RowRange> ranges);
  void End(std::span<const RowRange> ranges);

  // Any region may be out of step. The array has a bitmap.
  void SetAllBits();

  // Flushes the members, and clears what no write has touched meanwhile.
  io::Task<absl::Status> MarkClean();

  // Clears the marks in the background, until the array closes.
  io::Task<> Run();

 private:
  struct Region {
    int writers = 0;
    uint64_t last_change = 0;
  };

  template <typename Visit>
  void ForEachRegion(std::span<const RowRange> ranges, Visit visit);
  // Clears the marks of all that has been quiet since `change`.
  io::Task<absl::Status> Clear(uint64_t change);
  void ClearBits(Bitmap& bitmap, uint64_t change);
  bool MayClear() const;
  bool MayClearBits() const;

  Context& context_;
  Roster& roster_;
  Recorder& recorder_;
  Journal& journal_;
  Backlog& backlog_;
  Members& members_;

  int writers_ = 0;
  uint64_t changes_ = 0;  // Counts each Begin and End.
  absl::Time last_write_ = absl::InfinitePast();
  absl::btree_map<uint64_t, Region> regions_;  // Those whose bits are set.
};

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_WRITE_INTENT_H_
