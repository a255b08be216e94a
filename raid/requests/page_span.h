#ifndef NBDRAID_RAID_REQUESTS_PAGE_SPAN_H_
#define NBDRAID_RAID_REQUESTS_PAGE_SPAN_H_

#include <cstddef>
#include <cstdint>

#include "io/buffer.h"
#include "raid/stripe/geometry.h"

namespace nbdraid::raid {

// The whole pages around a range of bytes.
struct PageSpan {
  PageSpan(uint64_t offset, uint64_t length)
      : first(offset / io::kPageSize),
        pages(io::DivideUp(offset + length, io::kPageSize) - first.value()),
        skip(offset % io::kPageSize) {}

  ArrayPage first;
  uint64_t pages;
  size_t skip;
};

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_REQUESTS_PAGE_SPAN_H_
