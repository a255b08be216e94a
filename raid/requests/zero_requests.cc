#include "raid/requests/zero_requests.h"

#include "io/status_macros.h"

namespace nbdraid::raid {

using io::Task;

Task<absl::Status> ZeroRequests::Zero(ByteRange range,
                                      io::ZeroOptions options) {
  const ZeroPurpose purpose =
      options.may_deallocate ? ZeroPurpose::kZero : ZeroPurpose::kAllocate;

  if (options.may_deallocate) {
    CO_ASSIGN_OR_RETURN(range, co_await extents_.SkipHoles(range));
  }
  ByteRange stripes = env_.map.WholeStripesIn(range);
  const bool large = stripes_.IsLarge(stripes);
  const bool fast = purpose == ZeroPurpose::kZero && stripes.length > 0 &&
                    !stripes_.members_are_slow() &&
                    (!large || demand_.all_drains_quickly());
  if (options.only_if_fast && !fast && range.length > 0) {
    co_return absl::UnimplementedError(
        "zeroing this range is no faster than writing it");
  }
  if (!large || !demand_.all_drains_quickly())
    stripes = {.offset = range.end()};
  CO_RETURN_IF_ERROR(co_await ZeroAsWrites(
      {.offset = range.offset, .length = stripes.offset - range.offset},
      purpose));
  CO_RETURN_IF_ERROR(co_await stripes_.Zero(stripes, purpose));
  CO_RETURN_IF_ERROR(co_await ZeroAsWrites(
      {.offset = stripes.end(), .length = range.end() - stripes.end()},
      purpose));
  co_return co_await FlushIfDurable(options.durability);
}

Task<absl::Status> ZeroRequests::Trim(ByteRange range,
                                      io::Durability durability) {
  const ByteRange stripes = env_.map.WholeStripesIn(range);
  CO_RETURN_IF_ERROR(co_await ZeroIfQuick(stripes));
  CO_RETURN_IF_ERROR(co_await freer_.Free(stripes));
  co_return co_await FlushIfDurable(durability);
}

Task<absl::Status> ZeroRequests::ZeroIfQuick(ByteRange stripes) {
  CO_ASSIGN_OR_RETURN(stripes, co_await extents_.SkipHoles(stripes));
  if (stripes_.members_are_slow()) co_return absl::OkStatus();
  if (!stripes_.IsLarge(stripes) || demand_.any_held())
    co_return co_await ZeroAsWrites(stripes, ZeroPurpose::kTrim);
  if (!demand_.all_drains_quickly()) co_return absl::OkStatus();
  co_return co_await stripes_.Zero(stripes, ZeroPurpose::kTrim);
}

Task<absl::Status> ZeroRequests::FlushIfDurable(io::Durability durability) {
  return durability == io::Durability::kDurable ? flushes_.Flush()
                                                : io::Ready(absl::OkStatus());
}

}  // namespace nbdraid::raid
