#include "raid/requests/write_router.h"

#include <memory>

#include "absl/cleanup/cleanup.h"
#include "io/status_macros.h"

namespace nbdraid::raid {

using io::kPageSize;
using io::Task;

Task<absl::Status> WriteRouter::Write(ArrayPage first, io::ConstBytes data,
                                      io::Durability durability,
                                      bool& must_flush) {
  const uint64_t pages = data.size() / kPageSize;
  const std::shared_ptr<WriteStream> stream = streams_.Begin(first, pages);
  const absl::Cleanup done = [&] { streams_.End(*stream, pages); };
  const bool may_stream = journal_.log() && streams_.IsLong(*stream);
  const bool through =
      !write_back_.accepting() ||
      (may_stream &&
       FillsStreamStripes({first.value() * kPageSize, data.size()}, *stream));
  must_flush = through && durability == io::Durability::kDurable;
  co_return co_await (
      through ? write_through_.Write(first, data, *stream, may_stream)
              : WriteToLog(first, data, durability));
}

// By itself, or with the writes around it.
bool WriteRouter::FillsStreamStripes(ByteRange range,
                                     const WriteStream& stream) const {
  const auto may_stream = [&](ByteRange part) {
    return space_.windows().MayStream(env_.map.RowsAround(part));
  };
  const ByteRange whole = env_.map.WholeStripesIn(range);
  return (whole.length > 0 && may_stream(whole)) ||
         (stream.deep &&
          (may_stream({range.offset, 1}) || may_stream({range.end() - 1, 1})));
}

Task<absl::Status> WriteRouter::WriteToLog(ArrayPage first, io::ConstBytes data,
                                           io::Durability durability) {
  const RowRanges ranges =
      RowsOf(env_.map.Split(first, data.size() / kPageSize));
  for (const RowRange rows : ranges)
    CO_RETURN_IF_ERROR(space_.Take(rows, /*logged=*/true));
  const absl::Status status =
      co_await write_back_.Write(first, data, durability);
  // An opening that began meanwhile does not know of what has been logged.
  for (const RowRange rows : ranges) space_.windows().Close(rows);
  co_return status;
}

}  // namespace nbdraid::raid
