#include "raid/stripe/address_map.h"

#include <algorithm>

namespace nbdraid::raid {

ArrayPage AddressMap::StripeStart(ArrayPage page) const {
  return ArrayPage(io::RoundDown(page.value(), geometry_.stripe_pages()));
}

ByteRange AddressMap::WholeStripesIn(ByteRange range) const {
  return WholeUnits(range, stripe_bytes());
}

RowRange AddressMap::RowsAround(ByteRange range) const {
  return {.begin = Row(range.offset / stripe_bytes() * chunk_rows()),
          .end = Row(io::DivideUp(range.end(), stripe_bytes()) * chunk_rows())};
}

std::vector<ByteRange> AddressMap::RangesOf(
    const std::vector<Cell>& cells) const {
  std::vector<uint64_t> offsets;
  offsets.reserve(cells.size());
  for (const Cell cell : cells) offsets.push_back(OffsetOf(cell));
  std::ranges::sort(offsets);
  std::vector<ByteRange> ranges;
  for (const uint64_t offset : offsets) {
    if (ranges.empty() || ranges.back().end() < offset)
      ranges.push_back({.offset = offset});
    ranges.back().length = offset + io::kPageSize - ranges.back().offset;
  }
  return ranges;
}

uint64_t AddressMap::EndOfStripesBefore(Row row) const {
  return row.value() / chunk_rows() * stripe_bytes();
}

uint64_t AddressMap::EndOfStripesBegunBefore(Row row) const {
  return io::DivideUp(row.value(), chunk_rows()) * stripe_bytes();
}

}  // namespace nbdraid::raid
