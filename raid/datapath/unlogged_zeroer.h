#ifndef NBDRAID_RAID_DATAPATH_UNLOGGED_ZEROER_H_
#define NBDRAID_RAID_DATAPATH_UNLOGGED_ZEROER_H_

#include "absl/status/status.h"
#include "io/task.h"
#include "raid/datapath/member_writer.h"
#include "raid/datapath/row_zeroer.h"
#include "raid/datapath/write_intent.h"
#include "raid/log/pending_rows.h"
#include "raid/state/metadata_writer.h"
#include "raid/state/sync_marks.h"
#include "raid/stripe/geometry.h"

namespace nbdraid::raid {

// Zeroes rows with no copy in the log. While a journal is in use the
// superblocks name the rows, so after a crash we finish the job, and Linux sees
// a dirty array. With none, it is an unlogged write like any other.
class UnloggedZeroer {
 public:
  UnloggedZeroer(SyncMarks& marks, MetadataWriter& metadata,
                 PendingRows& pending, MemberWriter& writer,
                 WriteIntent& intent, RowZeroer& rows)
      : marks_(marks),
        metadata_(metadata),
        pending_(pending),
        writer_(writer),
        intent_(intent),
        rows_(rows) {}

  // One at a time, and the log holds nothing of these rows.
  io::Task<absl::Status> ZeroBesideLog(RowRange rows, ZeroPurpose purpose);
  io::Task<absl::Status> ZeroWithoutLog(RowRange rows, ZeroPurpose purpose);
  // Finishes what a crash interrupted.
  io::Task<absl::Status> FinishInterrupted();

 private:
  io::Task<absl::Status> End();

  SyncMarks& marks_;
  MetadataWriter& metadata_;
  PendingRows& pending_;
  MemberWriter& writer_;
  WriteIntent& intent_;
  RowZeroer& rows_;
};

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_DATAPATH_UNLOGGED_ZEROER_H_
