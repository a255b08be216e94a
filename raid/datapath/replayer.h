#ifndef NBDRAID_RAID_DATAPATH_REPLAYER_H_
#define NBDRAID_RAID_DATAPATH_REPLAYER_H_

#include "absl/status/status.h"
#include "io/task.h"
#include "raid/datapath/member_reader.h"
#include "raid/datapath/read_errors.h"
#include "raid/datapath/row_writer.h"
#include "raid/log/dirty_pages.h"
#include "raid/log/journal.h"
#include "raid/log/pending_rows.h"
#include "raid/state/sync_marks.h"
#include "raid/stripe/row_batch.h"

namespace nbdraid::raid {

// Writes pending rows to the members as they are, parity included.
class Replayer {
 public:
  Replayer(SyncMarks& marks, Journal& journal, DirtyPages& dirty,
           PendingRows& pending, const ReadErrors& errors, MemberReader& reader,
           RowWriter& writer)
      : marks_(marks),
        journal_(journal),
        dirty_(dirty),
        pending_(pending),
        errors_(errors),
        reader_(reader),
        writer_(writer) {}

  // As Committer::Commit, for what is pending in these rows.
  io::Task<absl::Status> Replay(RowBatch& batch, bool last_resort);

 private:
  void GiveUp(const BatchRow& row);

  SyncMarks& marks_;
  Journal& journal_;
  DirtyPages& dirty_;
  PendingRows& pending_;
  const ReadErrors& errors_;
  MemberReader& reader_;
  RowWriter& writer_;
};

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_DATAPATH_REPLAYER_H_
