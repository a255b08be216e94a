#ifndef NBDRAID_CACHE_STREAMS_H_
#define NBDRAID_CACHE_STREAMS_H_

#include <array>
#include <cstdint>

namespace nbdraid::cache {

// Finds sequential streams among interleaved requests.
class Streams {
 public:
  // Notes a request, and gives the length of the stream that it ends.
  uint64_t Extend(uint64_t offset, uint64_t length);

 private:
  struct Stream {
    uint64_t end = 0;
    uint64_t length = 0;
    uint64_t used_at = 0;
  };

  std::array<Stream, 128> streams_;
  uint64_t clock_ = 0;
};

}  // namespace nbdraid::cache

#endif  // NBDRAID_CACHE_STREAMS_H_
