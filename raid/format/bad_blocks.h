#ifndef NBDRAID_RAID_FORMAT_BAD_BLOCKS_H_
#define NBDRAID_RAID_FORMAT_BAD_BLOCKS_H_

#include <cstdint>
#include <vector>

#include "absl/container/btree_set.h"
#include "absl/status/statusor.h"
#include "io/block_device.h"
#include "io/buffer.h"
#include "io/task.h"
#include "raid/format/superblock.h"
#include "raid/stripe/byte_range.h"
#include "raid/stripe/geometry.h"

namespace nbdraid::raid {

// md's list of the blocks on one member that hold no valid data.
class BadBlocks {
 public:
  // An empty list, for the place that `superblock` gives it.
  explicit BadBlocks(const Superblock& superblock);
  static absl::StatusOr<BadBlocks> Decode(const Superblock& superblock,
                                          io::ConstBytes list);

  bool empty() const { return rows_.empty(); }
  const absl::btree_set<Row>& rows() const { return rows_; }
  bool Contains(Row row) const { return !rows_.empty() && rows_.contains(row); }
  // The first bad row in `rows`, or their end.
  Row FirstIn(RowRange rows) const;
  std::vector<ByteRange> Ranges() const;

  // Both return false, and change nothing, if the list would outgrow its place.
  bool Add(Row row);
  bool Remove(RowRange rows);

  // The whole list as it is on disk, with a shift of 0.
  io::Buffer Encode() const;

 private:
  uint64_t data_offset_;
  uint64_t capacity_;
  absl::btree_set<Row> rows_;
};

// The bytes of the list's place on the device, or 0 if it has none.
uint64_t BadBlockBytes(const Superblock& superblock);

io::Task<absl::StatusOr<BadBlocks>> ReadBadBlocks(io::BlockDevice& device,
                                                  const Superblock& superblock);

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_FORMAT_BAD_BLOCKS_H_
