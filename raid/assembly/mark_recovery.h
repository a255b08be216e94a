#ifndef NBDRAID_RAID_ASSEMBLY_MARK_RECOVERY_H_
#define NBDRAID_RAID_ASSEMBLY_MARK_RECOVERY_H_

#include <optional>

#include "absl/status/status.h"
#include "raid/assembly/options.h"
#include "raid/datapath/write_intent.h"
#include "raid/log/pending_rows.h"
#include "raid/state/device_table.h"
#include "raid/state/environment.h"
#include "raid/state/metadata_writer.h"
#include "raid/state/sync_marks.h"
#include "raid/stripe/geometry.h"
#include "raid/stripe/plan.h"

namespace nbdraid::raid {

// Takes over what the superblocks say of crashes, and settles what to do about
// parity that may be wrong. It writes nothing.
class MarkRecovery {
 public:
  MarkRecovery(const Environment& env, DeviceTable& table, SyncMarks& marks,
               const MetadataWriter& metadata, PendingRows& pending,
               WriteIntent& intent)
      : env_(env),
        table_(table),
        marks_(marks),
        metadata_(metadata),
        pending_(pending),
        intent_(intent) {}

  // With the fields of AssembledArray.
  absl::Status Recover(std::optional<Trust> forced, Trust trust_by_bitmap,
                       const StartOptions& start);
  // Parity may be wrong from row `first` on. A degraded array is refused unless
  // it is forced.
  absl::Status NoteUnsynced(Row first, Trust trust, const StartOptions& start);
  // The array is not as its last run left it.
  void NoteWritesLost() {
    marks_.set_previous_run_id(std::nullopt);
    writes_lost_ = true;
  }
  bool writes_lost() const { return writes_lost_; }

  // A write in flight may have torn differently on a member and on its copy.
  void RestartReplacements();

 private:
  absl::Status NoteMarks(std::optional<Trust> forced,
                         const StartOptions& start);

  const Environment& env_;
  DeviceTable& table_;
  SyncMarks& marks_;
  const MetadataWriter& metadata_;
  PendingRows& pending_;
  WriteIntent& intent_;
  bool writes_lost_ = false;
};

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_ASSEMBLY_MARK_RECOVERY_H_
