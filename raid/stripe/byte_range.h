#ifndef NBDRAID_RAID_STRIPE_BYTE_RANGE_H_
#define NBDRAID_RAID_STRIPE_BYTE_RANGE_H_

#include <cstdint>

#include "io/buffer.h"

namespace nbdraid::raid {

struct ByteRange {
  uint64_t end() const { return offset + length; }
  bool operator==(const ByteRange&) const = default;

  uint64_t offset = 0;
  uint64_t length = 0;
};

inline bool Overlap(ByteRange a, ByteRange b) {
  return a.length > 0 && b.length > 0 && a.offset < b.end() &&
         b.offset < a.end();
}

// The part of `range` that is whole units. If there is none, it is at the end.
inline ByteRange WholeUnits(ByteRange range, uint64_t unit) {
  const uint64_t begin = io::RoundUp(range.offset, unit);
  const uint64_t end = io::RoundDown(range.end(), unit);
  return begin < end ? ByteRange{.offset = begin, .length = end - begin}
                     : ByteRange{.offset = range.end()};
}

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_STRIPE_BYTE_RANGE_H_
