#include "raid/cell_ranges.h"

#include <algorithm>
#include <cstdint>

namespace nbdraid::raid {

std::vector<ByteRange> RangesOf(const Geometry& geometry,
                                const std::vector<Cell>& cells) {
  std::vector<uint64_t> offsets;
  offsets.reserve(cells.size());
  for (const Cell cell : cells)
    offsets.push_back(geometry.PageAt(cell).value() * io::kPageSize);
  std::ranges::sort(offsets);
  std::vector<ByteRange> ranges;
  for (const uint64_t offset : offsets) {
    if (ranges.empty() || ranges.back().offset + ranges.back().length < offset)
      ranges.push_back({.offset = offset});
    ranges.back().length = offset + io::kPageSize - ranges.back().offset;
  }
  return ranges;
}

}  // namespace nbdraid::raid
