#ifndef NBDRAID_RAID_DATAPATH_ROW_WRITER_H_
#define NBDRAID_RAID_DATAPATH_ROW_WRITER_H_

#include "absl/status/status.h"
#include "io/task.h"
#include "raid/datapath/member_writer.h"
#include "raid/datapath/row_logger.h"
#include "raid/datapath/write_intent.h"
#include "raid/log/pending_rows.h"
#include "raid/state/run_state.h"
#include "raid/stripe/row_batch.h"

namespace nbdraid::raid {

// The last step of a commit: guards the rows against a crash, by the log or by
// the write intent, and then writes them to the members.
class RowWriter {
 public:
  struct Outcome {
    absl::Status status;
    // The rows read as written: they are complete on the members, or are
    // pending for lack of space.
    bool taken = false;
  };

  RowWriter(const RunState& run, RowLogger& logger, WriteIntent& intent,
            PendingRows& pending, MemberWriter& writer)
      : run_(run),
        logger_(logger),
        intent_(intent),
        pending_(pending),
        writer_(writer) {}

  // The caller has room in the log.
  io::Task<Outcome> WriteLogged(RowBatch& batch);
  io::Task<Outcome> WriteUnlogged(RowBatch& batch);
  // Writes rows that are pending already, which a working log guards.
  io::Task<absl::Status> WritePending(RowBatch& batch, bool log_works);

 private:
  Outcome Finish(RowBatch& batch, absl::Status written);

  const RunState& run_;
  RowLogger& logger_;
  WriteIntent& intent_;
  PendingRows& pending_;
  MemberWriter& writer_;
};

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_DATAPATH_ROW_WRITER_H_
