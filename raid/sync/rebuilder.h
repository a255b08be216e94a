#ifndef NBDRAID_RAID_SYNC_REBUILDER_H_
#define NBDRAID_RAID_SYNC_REBUILDER_H_

#include "absl/status/status.h"
#include "io/task.h"
#include "raid/datapath/member_reader.h"
#include "raid/datapath/member_writer.h"
#include "raid/datapath/read_errors.h"
#include "raid/log/journal.h"
#include "raid/state/device_table.h"
#include "raid/stripe/row_batch.h"
#include "raid/sync/sync_job.h"

namespace nbdraid::raid {

// Gives rows to the members that are being rebuilt. What cannot be had is
// listed as bad on them.
class Rebuilder {
 public:
  Rebuilder(DeviceTable& table, const Journal& journal,
            const ReadErrors& errors, MemberReader& reader,
            MemberWriter& writer)
      : table_(table),
        journal_(journal),
        errors_(errors),
        reader_(reader),
        writer_(writer) {}

  // As RowSync::Sync, with the rows held.
  io::Task<absl::Status> Rebuild(const SyncJob& job, RowBatch& batch);

 private:
  DeviceTable& table_;
  const Journal& journal_;
  const ReadErrors& errors_;
  MemberReader& reader_;
  MemberWriter& writer_;
};

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_SYNC_REBUILDER_H_
