#include "cache/streams.h"

#include <algorithm>

namespace nbdraid::cache {

uint64_t Streams::Extend(uint64_t offset, uint64_t length) {
  Stream* stream = std::ranges::find(streams_, offset, &Stream::end);
  if (stream == streams_.end()) {
    stream = std::ranges::min_element(streams_, {}, &Stream::used_at);
    stream->length = 0;
  }
  stream->end = offset + length;
  stream->length += length;
  stream->used_at = ++clock_;
  return stream->length;
}

}  // namespace nbdraid::cache
