#include "raid/datapath/row_zeroer.h"

#include <algorithm>

#include "io/buffer.h"
#include "io/range_lock.h"
#include "io/status_macros.h"
#include "raid/state/array_device.h"
#include "raid/stripe/plan.h"

namespace nbdraid::raid {

using io::kPageSize;
using io::Task;

// The steps grow, so that a trim learns cheaply that the members are slow at
// it.
Task<absl::Status> RowZeroer::Zero(RowRange rows, ZeroPurpose purpose) {
  constexpr uint64_t kGrowth = 64;
  constexpr uint64_t kMostRows = 4 * io::kGiB / kPageSize;
  constexpr uint64_t kMostSlowRows = 16 * io::kMiB / kPageSize;
  uint64_t step = std::max(env_.map.chunk_rows(), env_.batch_rows());
  while (!rows.empty()) {
    const RowRange part{.begin = rows.begin,
                        .end = std::min(rows.end, rows.begin + step)};
    CO_RETURN_IF_ERROR(co_await ZeroMembers(part, purpose));
    const bool slow =
        purpose == ZeroPurpose::kAllocate || MembersZeroSlowly(table_);
    if (slow && purpose == ZeroPurpose::kTrim) break;
    step = std::min(step * kGrowth, slow ? kMostSlowRows : kMostRows);
    rows.begin = part.end;
  }
  co_return absl::OkStatus();
}

Task<absl::Status> RowZeroer::ZeroMembers(RowRange rows, ZeroPurpose purpose) {
  const io::RangeLock::Claim lock =
      co_await locks_.LockRows(rows, io::RangeLock::Mode::kExclusive);
  cache_.EraseClean(rows);
  const absl::Status status = co_await writer_.Zero(
      table_.Writable(), rows, purpose != ZeroPurpose::kAllocate);
  // Holes need no space.
  if (status.ok() ||
      (co_await writer_.Zero(table_.Writable(), rows, true)).ok()) {
    dirty_.Found(rows);
    marks_.NoteVerified(rows);
  } else if (!table_.failed()) {
    marks_.AddUnsynced(rows.begin, Trust::kSuspect);
  }
  co_return status;
}

bool MembersZeroSlowly(const DeviceTable& table) {
  return std::ranges::any_of(table.Writable(), [](const ArrayDevicePtr& one) {
    return one->zeroes_slowly();
  });
}

}  // namespace nbdraid::raid
