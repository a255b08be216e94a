#include "raid/requests/read_requests.h"

#include <cstring>

#include "io/status_macros.h"
#include "io/sync.h"

namespace nbdraid::raid {

using io::kPageSize;
using io::Task;

Task<absl::Status> ReadRequests::Read(uint64_t offset, io::Bytes bytes) {
  CO_RETURN_IF_ERROR(run_.Health());
  if (bytes.empty()) co_return absl::OkStatus();
  const PageSpan span(offset, bytes.size());
  activity_.last_request = env_.loop.Now();
  activity_.counters.reads += span.pages;
  if (span.skip == 0 && io::IsPageAligned(bytes))
    co_return co_await pages_.Read(span.first, bytes);
  const io::Buffer whole(span.pages * kPageSize);
  CO_RETURN_IF_ERROR(co_await pages_.Read(span.first, whole.bytes()));
  std::memcpy(bytes.data(), whole.data() + span.skip, bytes.size());
  co_return absl::OkStatus();
}

Task<absl::Status> ReadRequests::CompletePages(PageSpan span,
                                               io::ConstBytes bytes,
                                               io::Bytes whole) {
  const bool ragged_start = span.skip > 0;
  const bool ragged_end = span.skip + bytes.size() < whole.size();
  io::TaskGroup reads(env_.loop);
  if (ragged_start) {
    reads.Spawn(pages_.ReadForUpdate(span.first, whole.first(kPageSize)));
  }
  if (ragged_end && (span.pages > 1 || !ragged_start)) {
    reads.Spawn(pages_.ReadForUpdate(span.first + (span.pages - 1),
                                     whole.last(kPageSize)));
  }
  CO_RETURN_IF_ERROR(co_await reads.Join());
  std::memcpy(&whole[span.skip], bytes.data(), bytes.size());
  co_return absl::OkStatus();
}

}  // namespace nbdraid::raid
