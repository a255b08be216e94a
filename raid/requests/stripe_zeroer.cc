#include "raid/requests/stripe_zeroer.h"

#include <algorithm>
#include <cstdint>

#include "glog/logging.h"
#include "io/buffer.h"
#include "io/status_macros.h"

namespace nbdraid::raid {
namespace {

using io::kPageSize;
using io::Task;

// Below this, logging zeros is cheaper than emptying the log.
constexpr uint64_t kMostLoggedBytes = 4 * io::kMiB;
constexpr uint64_t kMostRowsAtOnce = 4 * io::kGiB / kPageSize;

}  // namespace

bool StripeZeroer::IsLarge(ByteRange stripes) const {
  return stripes.length > (journal_.log() ? kMostLoggedBytes : 0);
}

Task<absl::Status> StripeZeroer::Zero(ByteRange stripes, ZeroPurpose purpose) {
  const uint64_t most = kMostRowsAtOnce * env_.map.data_members() * kPageSize;
  for (uint64_t done = 0; done < stripes.length; done += most) {
    const ByteRange part{.offset = stripes.offset + done,
                         .length = std::min(most, stripes.length - done)};
    CHECK(env_.map.WholeStripesIn(part) == part)
        << "the rows hold other data too";
    const RowRange rows = env_.map.RowsAround(part);
    CO_RETURN_IF_ERROR(co_await gate_.ChangePages(
        ArrayPage(part.offset / kPageSize), part.length / kPageSize,
        [&] { return ZeroHeldRows(rows, purpose); }));
  }
  co_return absl::OkStatus();
}

Task<absl::Status> StripeZeroer::ZeroHeldRows(RowRange rows,
                                              ZeroPurpose purpose) {
  CO_RETURN_IF_ERROR(co_await demand_.DrainAll());
  if (!journal_.log()) co_return co_await zeroer_.ZeroWithoutLog(rows, purpose);
  const io::Semaphore::Permit turn = co_await turn_.Acquire();
  CO_RETURN_IF_ERROR(co_await reclaimer_.Reclaim());
  if (!journal_.working()) co_return JournalFailed();
  co_return co_await zeroer_.ZeroBesideLog(rows, purpose);
}

}  // namespace nbdraid::raid
