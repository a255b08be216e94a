#include "raid/sync/row_sync.h"

#include <cstddef>
#include <cstdint>

#include "io/block_device.h"
#include "io/buffer.h"
#include "io/range_lock.h"
#include "io/status_macros.h"
#include "raid/state/array_device.h"
#include "raid/stripe/page.h"
#include "raid/stripe/row_batch.h"
#include "raid/sync/sync_status.h"

namespace nbdraid::raid {

using io::kPageSize;
using io::Task;

Task<absl::Status> RowSync::Sync(const SyncJob& job, RowRange rows) {
  const io::RangeLock::Claim lock = co_await locks_.LockRows(
      rows, Repairs(job.action) ? io::RangeLock::Mode::kExclusive
                                : io::RangeLock::Mode::kShared);
  // Each member's pages lie together, so each has one plain transfer.
  const io::Buffer memory(rows.size() * env_.map.members() * kPageSize);
  RowBatch batch(env_.map, rows);
  for (BatchRow& row : batch.rows()) {
    for (size_t slot = 0; slot < row.before.size(); ++slot) {
      row.before[slot] =
          Page::View(memory.data() +
                     (slot * rows.size() + (row.row - rows.begin)) * kPageSize);
    }
  }
  co_return co_await (job.action == SyncAction::kRecover
                          ? rebuilder_.Rebuild(job, batch)
                          : scrubber_.Scrub(job.action, batch));
}

Task<absl::StatusOr<bool>> RowSync::SyncZeros(const SyncJob& job,
                                              RowRange rows) {
  const io::RangeLock::Claim lock =
      co_await locks_.LockRows(rows, io::RangeLock::Mode::kShared);
  const RowExtent found = co_await zeros_.Describe(rows);
  if (!found.zero || found.end < rows.end) co_return false;
  if (job.action != SyncAction::kRecover) marks_.NoteVerified(rows);
  for (const ArrayDevicePtr& target : TargetsOf(job, rows)) {
    const uint64_t bytes = rows.size() * kPageSize;
    const absl::StatusOr<io::Extent> extent =
        co_await target->Describe(target->OffsetOf(rows.begin), bytes);
    if (extent.ok() && extent->zero && extent->length == bytes) continue;
    CO_RETURN_IF_ERROR(co_await writer_.Zero({target}, rows, true));
  }
  co_return true;
}

}  // namespace nbdraid::raid
