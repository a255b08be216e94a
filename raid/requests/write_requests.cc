#include "raid/requests/write_requests.h"

#include <algorithm>

#include "glog/logging.h"
#include "io/status_macros.h"

namespace nbdraid::raid {
namespace {

using io::Durability;
using io::kPageSize;
using io::Task;

constexpr uint64_t kMostZerosAtOnce = 4 * io::kMiB;

}  // namespace

Task<absl::Status> WriteRequests::Write(uint64_t offset, io::ConstBytes bytes,
                                        Durability durability) {
  CHECK(!bytes.empty());
  const PageSpan span(offset, bytes.size());
  counters_.writes += span.pages;
  bool must_flush = false;
  CO_RETURN_IF_ERROR(co_await gate_.ChangePages(span.first, span.pages, [&] {
    return WriteHeldPages(span, bytes, durability, must_flush);
  }));
  if (must_flush) co_return co_await flushes_.Flush();
  co_return absl::OkStatus();
}

Task<absl::Status> WriteRequests::WriteHeldPages(PageSpan span,
                                                 io::ConstBytes bytes,
                                                 Durability durability,
                                                 bool& must_flush) {
  if (demand_.any_held()) CO_RETURN_IF_ERROR(co_await demand_.DrainHeld());
  io::Buffer whole;
  if (span.skip > 0 || !io::IsPageAligned(bytes)) {
    whole = io::Buffer(span.pages * kPageSize);
    CO_RETURN_IF_ERROR(
        co_await reads_.CompletePages(span, bytes, whole.bytes()));
    bytes = whole.bytes();
  }
  co_return co_await router_.Write(span.first, bytes, durability, must_flush);
}

Task<absl::Status> WriteRequests::WriteAsZeros(ByteRange range,
                                               uint64_t stripe_bytes,
                                               ZeroPurpose purpose) {
  const ByteRange whole = purpose == ZeroPurpose::kAllocate
                              ? ByteRange{.offset = range.end()}
                              : WholeUnits(range, kPageSize);
  CO_RETURN_IF_ERROR(co_await WriteZeros(
      {.offset = range.offset, .length = whole.offset - range.offset}));
  const uint64_t step = stripe_bytes > kMostZerosAtOnce
                            ? kMostZerosAtOnce
                            : io::RoundDown(kMostZerosAtOnce, stripe_bytes);
  for (uint64_t done = 0; done < whole.length; done += step) {
    const ArrayPage first((whole.offset + done) / kPageSize);
    const uint64_t pages = std::min(step, whole.length - done) / kPageSize;
    CO_RETURN_IF_ERROR(co_await gate_.ChangePages(
        first, pages, [&] { return WriteHeldHoles(first, pages, purpose); }));
  }
  co_return co_await WriteZeros(
      {.offset = whole.end(), .length = range.end() - whole.end()});
}

Task<absl::Status> WriteRequests::WriteZeros(ByteRange range) {
  const io::Buffer zeros =
      io::Buffer::Zeroed(std::min(range.length, kMostZerosAtOnce));
  for (uint64_t done = 0; done < range.length; done += zeros.size()) {
    const io::ConstBytes part = zeros.bytes().first(
        std::min<uint64_t>(zeros.size(), range.length - done));
    CO_RETURN_IF_ERROR(
        co_await Write(range.offset + done, part, io::Durability::kVolatile));
  }
  co_return absl::OkStatus();
}

Task<absl::Status> WriteRequests::WriteHeldHoles(ArrayPage first,
                                                 uint64_t pages,
                                                 ZeroPurpose purpose) {
  // Trimming whole stripes takes no space, and may be what frees some.
  if (purpose != ZeroPurpose::kTrim && demand_.any_held())
    CO_RETURN_IF_ERROR(co_await demand_.DrainHeld());
  co_return co_await router_.WriteHoles(first, pages);
}

}  // namespace nbdraid::raid
