#ifndef NBDRAID_RAID_DATAPATH_ROW_WRITER_H_
#define NBDRAID_RAID_DATAPATH_ROW_WRITER_H_

#include <cstdint>

#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "io/task.h"
#include "raid/datapath/member_writer.h"
#include "raid/datapath/row_logger.h"
#include "raid/datapath/write_intent.h"
#include "raid/log/pending_rows.h"
#include "raid/state/environment.h"
#include "raid/state/run_state.h"
#include "raid/state/stream_windows.h"
#include "raid/stripe/row_batch.h"

namespace nbdraid::raid {

// What makes up for a write that a crash leaves half done.
enum class Guard : uint8_t {
  kIntent,  // The dirty flag, and so a resync.
  kLog,
  // For full rows that StreamWindows has opened: checksums in the log.
  kStream,
  kOverwrite,
};

inline bool PassesLogBy(Guard guard) {
  return guard == Guard::kStream || guard == Guard::kOverwrite;
}

// The last step of a commit: guards the rows against a crash, and writes them
// to the members.
class RowWriter {
 public:
  struct Outcome {
    absl::Status status;
    // The rows read as written: they are complete on the members, or are
    // pending for lack of space.
    bool taken = false;
  };

  RowWriter(const Environment& env, const RunState& run, RowLogger& logger,
            WriteIntent& intent, PendingRows& pending, MemberWriter& writer,
            const StreamWindows& windows)
      : env_(env),
        run_(run),
        logger_(logger),
        intent_(intent),
        pending_(pending),
        writer_(writer),
        windows_(windows) {}

  // The caller has the room in the log that `guard` needs.
  io::Task<Outcome> Write(RowBatch& batch, Guard guard);
  // Writes rows that are pending already, which a working log guards.
  io::Task<absl::Status> WritePending(RowBatch& batch, bool log_works);

  // Writes torn rows, which the row maps still guard. False if they are pending
  // for lack of space.
  io::Task<absl::StatusOr<bool>> WriteTorn(RowBatch& batch);

 private:
  io::Task<Outcome> WriteLogged(RowBatch& batch);
  io::Task<Outcome> WriteUnlogged(RowBatch& batch);
  io::Task<Outcome> WriteStream(RowBatch& batch);
  io::Task<Outcome> Overwrite(RowBatch& batch);
  io::Task<> WriteMembers(RowBatch& batch, Outcome& outcome);
  bool BuildsOnStream(RowBatch& batch) const;
  Outcome Finish(RowBatch& batch, absl::Status written);

  const Environment& env_;
  const RunState& run_;
  RowLogger& logger_;
  WriteIntent& intent_;
  PendingRows& pending_;
  MemberWriter& writer_;
  const StreamWindows& windows_;
};

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_DATAPATH_ROW_WRITER_H_
