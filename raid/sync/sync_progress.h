#ifndef NBDRAID_RAID_SYNC_SYNC_PROGRESS_H_
#define NBDRAID_RAID_SYNC_SYNC_PROGRESS_H_

#include "absl/status/status.h"
#include "io/task.h"
#include "journal/format.h"
#include "raid/datapath/space_recorder.h"
#include "raid/log/journal.h"
#include "raid/state/device_table.h"
#include "raid/state/metadata_writer.h"
#include "raid/state/sync_marks.h"
#include "raid/stripe/geometry.h"
#include "raid/sync/scrubber.h"
#include "raid/sync/sync_job.h"
#include "raid/sync/sync_status.h"
#include "raid/writeback/checkpointer.h"

namespace nbdraid::raid {

// Keeps how far a job has come, and makes that durable.
class SyncProgress {
 public:
  SyncProgress(DeviceTable& table, SyncMarks& marks, MetadataWriter& metadata,
               const Journal& journal, SpaceRecorder& recorder,
               Checkpointer& checkpointer, const Scrubber& scrubber)
      : table_(table),
        marks_(marks),
        metadata_(metadata),
        journal_(journal),
        recorder_(recorder),
        checkpointer_(checkpointer),
        scrubber_(scrubber) {}

  // Before the job's first row.
  io::Task<absl::Status> Begin(const SyncJob& job);
  // All rows before `done` are complete.
  void Advance(const SyncJob& job, Row done);
  // And so are these, which lie further on.
  void AdvanceAhead(const SyncJob& job, RowRange rows);
  // Makes those rows durable, and then the superblocks say so. A job is
  // `finished` when all rows are done, and no error may yet pass.
  io::Task<absl::Status> Save(const SyncJob& job, bool finished);

 private:
  journal::Position EndOfOldParity(SyncAction action) const;

  DeviceTable& table_;
  SyncMarks& marks_;
  MetadataWriter& metadata_;
  const Journal& journal_;
  SpaceRecorder& recorder_;
  Checkpointer& checkpointer_;
  const Scrubber& scrubber_;
};

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_SYNC_SYNC_PROGRESS_H_
