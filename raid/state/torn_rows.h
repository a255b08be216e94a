#ifndef NBDRAID_RAID_STATE_TORN_ROWS_H_
#define NBDRAID_RAID_STATE_TORN_ROWS_H_

#include <cstdint>

#include "absl/container/btree_map.h"
#include "io/crc32c.h"
#include "raid/stripe/cell_key.h"
#include "raid/stripe/geometry.h"
#include "raid/stripe/page.h"
#include "raid/stripe/row_set.h"

namespace nbdraid::raid {

// Rows that a crash may have left half written, since they passed the log by.
// What their members hold is old or new, sector by sector, and is kept. What is
// recovered from their parity counts only if the log has its checksum.
struct TornRows {
  bool empty() const { return free.empty() && overwritten.empty(); }
  bool contains(Row row) const {
    return free.contains(row) || overwritten.contains(row);
  }
  bool Verifies(Cell cell, const Page& page) const {
    const auto found = checksums.find(cell);
    return found != checksums.end() && found->second == ChecksumOf(page);
  }
  // Whether any write to the row can have been answered.
  bool IsNoted(Row row) const { return !Within(checksums, Only(row)).empty(); }

  static uint32_t ChecksumOf(const Page& page) {
    return io::Crc32c(~uint32_t{0}, page.bytes());
  }

  // Where nothing verifies, these read as zeros,
  RowSet free;
  // and these give an error.
  RowSet overwritten;
  absl::btree_map<CellKey, uint32_t> checksums;  // Of the new data.
  // The user accepts the loss of what read errors keep from being verified.
  bool may_give_up = false;
};

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_STATE_TORN_ROWS_H_
