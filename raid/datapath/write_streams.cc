#include "raid/datapath/write_streams.h"

#include <algorithm>
#include <cstddef>
#include <utility>

#include "io/buffer.h"

namespace nbdraid::raid {
namespace {

constexpr size_t kMostStreams = 1024;
constexpr uint64_t kPagesBeforeTry = 256;
constexpr int kMostBackOff = 10;

}  // namespace

absl::Duration WriteStream::Patience() const {
  return std::clamp(absl::Microseconds(end - stalled_at), absl::Milliseconds(1),
                    absl::Milliseconds(20));
}

std::shared_ptr<WriteStream> WriteStreams::Begin(ArrayPage first,
                                                 uint64_t pages) {
  std::shared_ptr<WriteStream> stream;
  if (auto known = by_end_.extract(first)) {
    stream = std::move(known.mapped());
  } else {
    stream = std::make_shared<WriteStream>(
        WriteStream{.begin = first,
                    .stalled_at = first,
                    .promising = hopeful_ && pages >= kStreamPages});
  }
  stream->end = first + pages;
  stream->pages_in_flight += pages;
  stream->last_progress = env_.loop.Now();
  if (stream->pages_in_flight > pages &&
      stream->pages_in_flight * io::kPageSize >= env_.map.stripe_bytes()) {
    stream->deep = hopeful_ = true;
  }
  // A log that answers at once never lets the writes pile up.
  stream->deep |= stream->end - stream->stalled_at >
                  kPagesBeforeTry << std::min(2 * stream->stalls, kMostBackOff);
  if (by_end_.size() >= kMostStreams) by_end_.clear();
  by_end_[stream->end] = stream;
  return stream;
}

void WriteStreams::End(WriteStream& stream, uint64_t pages) {
  stream.pages_in_flight -= pages;
  stream.last_progress = env_.loop.Now();
  if (stream.stalls > 0 && !stream.deep) hopeful_ = false;
  // A small write that nothing has followed is forgotten.
  if (stream.end - stream.begin == pages && pages < kStreamPages)
    by_end_.erase(stream.end);
}

bool WriteStreams::IsLong(const WriteStream& stream) const {
  return stream.end - stream.begin >=
         std::min(kStreamPages, env_.map.array_pages() / 16);
}

}  // namespace nbdraid::raid
