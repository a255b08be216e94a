#ifndef NBDRAID_RAID_FORMAT_BITMAP_H_
#define NBDRAID_RAID_FORMAT_BITMAP_H_

#include <cstdint>
#include <optional>
#include <string>

#include "absl/status/statusor.h"
#include "io/block_device.h"
#include "io/buffer.h"
#include "io/task.h"
#include "raid/format/superblock.h"
#include "raid/stripe/byte_range.h"
#include "raid/stripe/geometry.h"

namespace nbdraid::raid {

// md's write-intent bitmap, as it is on disk. A set bit says that the members
// may be out of step in that region.
class Bitmap {
 public:
  static constexpr uint64_t kHeaderBytes = 256;

  // All clear. With no size given, regions are 64 MiB, or less on small members
  // and more on huge ones.
  static absl::StatusOr<Bitmap> Create(const Uuid& uuid,
                                       const Geometry& geometry,
                                       std::optional<uint64_t> region_bytes);
  // Checks a header, and makes room for the bits, which are then read into
  // image(). Unimplemented if it is of a foreign kind.
  static absl::StatusOr<Bitmap> FromHeader(io::ConstBytes header,
                                           const Uuid& uuid,
                                           const Geometry& geometry);

  // "lockless (version 6)" and the like. Empty if it is ours, or no bitmap.
  static std::string ForeignKind(io::ConstBytes header);

  // Whole pages, of which size() bytes count.
  io::Bytes image() const { return image_.bytes(); }
  uint64_t size() const { return kHeaderBytes + io::DivideUp(regions_, 8); }
  uint64_t regions() const { return regions_; }
  uint64_t region_rows() const { return region_rows_; }
  uint64_t RegionOf(Row row) const { return row.value() / region_rows_; }

  bool Test(uint64_t region) const;
  void Assign(uint64_t region, bool set);
  // The first row of `rows` that is in a set region, or their end.
  Row FirstSetIn(RowRange rows) const;

  // Sets every bit unless the bitmap was kept up to `events`.
  void DistrustIfOlderThan(uint64_t events);

  void set_events(uint64_t events);
  // A member that left with fewer events than this missed bits that are gone.
  uint64_t events_cleared() const;
  void set_events_cleared(uint64_t events);

  // The bytes of bits that have changed since the last call.
  ByteRange TakeChanges();

 private:
  Bitmap(uint64_t region_rows, uint64_t regions);

  uint64_t region_rows_;
  uint64_t regions_;
  io::Buffer image_;
  uint64_t changed_begin_ = ~uint64_t{0};
  uint64_t changed_end_ = 0;
};

io::Task<absl::StatusOr<io::Buffer>> ReadBitmapHeader(
    io::BlockDevice& device, const Superblock& superblock);

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_FORMAT_BITMAP_H_
