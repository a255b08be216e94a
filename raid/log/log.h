#ifndef NBDRAID_RAID_LOG_LOG_H_
#define NBDRAID_RAID_LOG_LOG_H_

#include <cstddef>
#include <cstdint>
#include <optional>
#include <utility>

#include "absl/container/btree_map.h"
#include "absl/status/status.h"
#include "io/task.h"
#include "journal/format.h"
#include "journal/ring.h"
#include "journal/space.h"
#include "journal/writer.h"
#include "raid/format/superblock.h"
#include "raid/state/array_device.h"
#include "raid/stripe/geometry.h"

namespace nbdraid::raid {

// An open log. Whoever waits on it holds a share, as journals come and go.
struct Log {
  // Whether no replay can see what was logged before `end`. The tail stays on
  // the last record, which is then an empty one.
  bool IsRetired(journal::Position end) const {
    return space.tail() + 1 >= end;
  }

  Log(journal::Ring pages, journal::Space used, uint64_t sequence)
      : ring(std::move(pages)),
        space(std::move(used)),
        writer(ring, space, sequence) {}

  // Durably blanks the page at the head in every copy, so that the log ends
  // there.
  io::Task<absl::Status> BlankHead();

  journal::Ring ring;
  journal::Space space;
  journal::Writer writer;
  // If recovery found parity, where the log ended. The members may have been
  // written without the log since, so that parity need not match them.
  journal::Position recovered_parity_end;
  // Rows whose data went to the members without parity, and where the log then
  // ended. A replay may put older parity back, so theirs must stay listed as
  // bad until the tail has passed.
  absl::btree_map<Row, journal::Position> without_parity;

  // Where the log ended at the last trim: see FreeSpace::trimmed_lately.
  journal::Position last_trim;
  // Recovery found that the mirrors differ from here on, and `source` has the
  // most.
  struct MirrorLag {
    journal::Ring::Copy source;
    journal::Position from;
  };
  std::optional<MirrorLag> mirror_lag;
};

// The ring that a journal's superblock describes.
uint64_t RingPages(const Superblock& superblock);
journal::Ring::Copy RingCopy(const ArrayDevicePtr& journal);

journal::Item DataItem(ArrayPage page, const std::byte* content);

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_LOG_LOG_H_
