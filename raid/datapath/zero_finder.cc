#include "raid/datapath/zero_finder.h"

#include "absl/status/statusor.h"
#include "io/block_device.h"
#include "io/buffer.h"
#include "raid/state/array_device.h"
#include "raid/state/device_status.h"

namespace nbdraid::raid {

using io::kPageSize;
using io::Task;

Task<RowExtent> ZeroFinder::Describe(RowRange rows) const {
  RowExtent zeros{.end = pending_.FirstIn(rows), .zero = true, .hole = true};
  if (table_.degraded() > 0 && marks_.unsynced().suspect()) {
    zeros.end =
        marks_.unsynced().FirstIn({.begin = rows.begin, .end = zeros.end});
  }
  for (const ArrayDevicePtr& member : table_.WithRole(DeviceRole::kActive)) {
    zeros.end =
        member->bad_blocks.FirstIn({.begin = rows.begin, .end = zeros.end});
    if (zeros.end == rows.begin) break;
    const absl::StatusOr<io::Extent> extent = co_await member->Describe(
        member->OffsetOf(rows.begin), (zeros.end - rows.begin) * kPageSize);
    if (!extent.ok()) co_return RowExtent{.end = rows.end};
    if (!extent->zero) {
      co_return RowExtent{.end = rows.begin +
                                 io::DivideUp(extent->length, kPageSize)};
    }
    zeros.end = rows.begin + extent->length / kPageSize;
    zeros.hole &= extent->hole;
  }
  co_return zeros.end == rows.begin || table_.failed()
      ? RowExtent{.end = rows.begin + 1}
      : zeros;
}

}  // namespace nbdraid::raid
