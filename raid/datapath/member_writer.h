#ifndef NBDRAID_RAID_DATAPATH_MEMBER_WRITER_H_
#define NBDRAID_RAID_DATAPATH_MEMBER_WRITER_H_

#include <span>
#include <vector>

#include "absl/status/status.h"
#include "io/sync.h"
#include "io/task.h"
#include "raid/log/pending_rows.h"
#include "raid/state/array_device.h"
#include "raid/state/device_table.h"
#include "raid/state/environment.h"
#include "raid/state/metadata_writer.h"
#include "raid/state/stream_windows.h"
#include "raid/state/unreadable_rows.h"
#include "raid/stripe/geometry.h"
#include "raid/stripe/row_batch.h"

namespace nbdraid::raid {

// Changes the members' data areas. A member that fails a write or a flush is
// failed, and the call succeeds once the superblocks say so, as long as the
// array stands. Lack of space fails only the call. Callers hold the rows' lock.
class MemberWriter {
 public:
  MemberWriter(const Environment& env, DeviceTable& table,
               MetadataWriter& metadata, PendingRows& pending,
               UnreadableRows& unreadable, StreamWindows& windows)
      : env_(env),
        table_(table),
        metadata_(metadata),
        pending_(pending),
        unreadable_(unreadable),
        windows_(windows) {}

  // Writes each row's `write` pages to their slots. They are then complete, and
  // no longer pending.
  io::Task<absl::Status> Write(RowBatch& batch);
  // The same for some members only, so what is pending stays so.
  io::Task<absl::Status> WriteTo(std::vector<ArrayDevicePtr> targets,
                                 RowBatch& batch);
  io::Task<absl::Status> Zero(std::vector<ArrayDevicePtr> targets,
                              RowRange rows, bool may_deallocate);

  // Makes durable all that is complete.
  io::Task<absl::Status> Flush();
  // Takes any device, and leaves it to the caller to record a failure.
  io::Task<> FlushOrFail(ArrayDevicePtr device);

 private:
  io::Task<absl::Status> WriteRun(ArrayDevicePtr member, int slot,
                                  std::span<BatchRow> rows);
  io::Task<absl::Status> ZeroRun(ArrayDevicePtr member, RowRange rows,
                                 bool may_deallocate);
  io::Task<absl::Status> AfterWrite(ArrayDevice& member, RowRange rows,
                                    absl::Status status);
  io::Task<absl::Status> Settle(io::TaskGroup& requests);

  const Environment& env_;
  DeviceTable& table_;
  MetadataWriter& metadata_;
  PendingRows& pending_;
  UnreadableRows& unreadable_;
  StreamWindows& windows_;
};

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_DATAPATH_MEMBER_WRITER_H_
