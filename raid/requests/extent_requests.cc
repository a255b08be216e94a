#include "raid/requests/extent_requests.h"

#include <algorithm>

#include "absl/status/status.h"
#include "io/range_lock.h"
#include "io/status_macros.h"
#include "raid/requests/page_span.h"
#include "raid/stripe/cell_key.h"
#include "raid/stripe/geometry.h"

namespace nbdraid::raid {

using io::Task;

Task<absl::StatusOr<io::Extent>> ExtentRequests::Describe(uint64_t offset,
                                                          uint64_t length) {
  CO_RETURN_IF_ERROR(run_.Health());
  if (dirty_.AnyLost()) co_return io::Extent{.length = length};
  RowRange rows = env_.map.RowsAround({.offset = offset, .length = length});
  if (const Within dirty = dirty_.index().In(rows); !dirty.empty())
    rows.end = dirty.begin()->first.row();
  RowExtent found{.end = rows.begin + 1};
  if (!rows.empty()) found = co_await zeros_.Describe(rows);
  const uint64_t whole_end = env_.map.EndOfStripesBefore(found.end);
  const bool zero = found.zero && whole_end > offset;
  const uint64_t end =
      zero ? whole_end : env_.map.EndOfStripesBegunBefore(found.end);
  co_return io::Extent{.length = std::min(length, end - offset),
                       .hole = zero && found.hole,
                       .zero = zero};
}

Task<absl::StatusOr<ByteRange>> ExtentRequests::SkipHoles(ByteRange range) {
  if (run_.read_only())
    co_return absl::PermissionDeniedError("the array is read-only");
  if (range.length == 0) co_return range;
  // A hole that is still being punched is not covered by our flush.
  const PageSpan span(range.offset, range.length);
  const io::RangeLock::Claim claim = co_await locks_.LockPages(
      span.first, span.pages, io::RangeLock::Mode::kShared);
  while (range.length > 0) {
    CO_ASSIGN_OR_RETURN(const io::Extent extent,
                        co_await Describe(range.offset, range.length));
    if (!extent.hole) break;
    range = {.offset = range.offset + extent.length,
             .length = range.length - extent.length};
  }
  co_return range;
}

}  // namespace nbdraid::raid
