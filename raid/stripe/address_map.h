#ifndef NBDRAID_RAID_STRIPE_ADDRESS_MAP_H_
#define NBDRAID_RAID_STRIPE_ADDRESS_MAP_H_

#include <cstdint>
#include <vector>

#include "io/buffer.h"
#include "raid/stripe/byte_range.h"
#include "raid/stripe/geometry.h"

namespace nbdraid::raid {

// Answers where an address of the array lies on the members, and the reverse.
// The engine asks this and never a Geometry, so that it need not know whether
// one geometry holds for the whole array.
class AddressMap {
 public:
  explicit AddressMap(const Geometry& geometry) : geometry_(geometry) {}

  // For reports and for metadata. Addresses are found below.
  const Geometry& geometry() const { return geometry_; }

  int members() const { return geometry_.members; }
  int data_members() const { return geometry_.data_members(); }
  int parity_members() const { return geometry_.parity_members(); }
  uint64_t rows() const { return geometry_.rows; }
  RowRange all_rows() const { return {.end = Row(geometry_.rows)}; }
  uint64_t chunk_rows() const { return geometry_.chunk_rows(); }
  uint64_t member_bytes() const { return geometry_.member_bytes(); }
  uint64_t array_pages() const { return geometry_.array_pages(); }
  uint64_t stripe_bytes() const {
    return geometry_.stripe_pages() * io::kPageSize;
  }

  // From the array to the members.

  Cell Locate(ArrayPage page) const { return geometry_.Locate(page); }
  Runs Split(ArrayPage first, uint64_t pages) const {
    return geometry_.Split(first, pages);
  }
  // The first page of the stripe that `page` is in.
  ArrayPage StripeStart(ArrayPage page) const;
  // As WholeUnits.
  ByteRange WholeStripesIn(ByteRange range) const;
  // All rows of the stripes that `range` touches.
  RowRange RowsAround(ByteRange range) const;

  // From the members to the array. Cells are those of data.

  StripeRoles RolesOf(Row row) const { return geometry_.RolesOf(row); }
  ArrayPage PageAt(Cell cell) const { return geometry_.PageAt(cell); }
  uint64_t OffsetOf(Cell cell) const {
    return PageAt(cell).value() * io::kPageSize;
  }
  // In rising order, with neighbours joined.
  std::vector<ByteRange> RangesOf(const std::vector<Cell>& cells) const;
  // Where the stripes end that lie wholly before `row`, and those that begin
  // before it.
  uint64_t EndOfStripesBefore(Row row) const;
  uint64_t EndOfStripesBegunBefore(Row row) const;

 private:
  Geometry geometry_;
};

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_STRIPE_ADDRESS_MAP_H_
