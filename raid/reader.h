#ifndef NBDRAID_RAID_READER_H_
#define NBDRAID_RAID_READER_H_

#include <span>

#include "absl/status/status.h"
#include "io/task.h"
#include "raid/backlog.h"
#include "raid/context.h"
#include "raid/dirty_pages.h"
#include "raid/journal.h"
#include "raid/members.h"
#include "raid/roster.h"
#include "raid/stripe_cache.h"

namespace nbdraid::raid {

// Clients' reads. Dirty pages come from the cache or the log, and the rest goes
// straight from the members into the client's memory, with no lock. Only where
// that cannot be done are rows locked and recovered.
class Reader {
 public:
  Reader(Context& context, Roster& roster, Journal& journal, StripeCache& cache,
         DirtyPages& dirty, Backlog& backlog, Members& members)
      : context_(context),
        roster_(roster),
        journal_(journal),
        cache_(cache),
        dirty_(dirty),
        backlog_(backlog),
        members_(members) {}

  // `memory` is page-aligned.
  io::Task<absl::Status> Read(ArrayPage first, io::Bytes memory);

  // Reads one page that the caller holds and is about to write in part. The
  // write will find it in the cache.
  io::Task<absl::Status> ReadForUpdate(ArrayPage page, io::Bytes memory);

  // As BlockDevice's.
  bool Locate(uint64_t offset, uint64_t length,
              std::vector<io::FileRange>& ranges);
  void NoteSent(uint64_t offset, uint64_t length);

 private:
  // The client's memory, by array page.
  struct Destination {
    io::Bytes Of(ArrayPage page, uint64_t pages) const {
      return memory.subspan((page - first) * io::kPageSize,
                            pages * io::kPageSize);
    }

    ArrayPage first;
    io::Bytes memory;
  };

  absl::Status CheckNotLost(const Runs& runs) const;
  // Starts reads of the dirty pages, and returns the rest.
  Runs TakeDirty(const Runs& runs, Destination to, io::TaskGroup& reads);
  io::Task<absl::Status> ReadDirty(Run one, Destination to);
  io::Task<absl::Status> ReadMembers(Runs runs, Destination to);
  bool IsOnItsMember(const Run& run) const;
  io::Task<absl::Status> ReadNeighbours(std::span<const Run> runs,
                                        Destination to);
  io::Task<absl::Status> ReadRows(RowRange rows, const Runs& runs,
                                  Destination to);

  Context& context_;
  Roster& roster_;
  Journal& journal_;
  StripeCache& cache_;
  DirtyPages& dirty_;
  Backlog& backlog_;
  Members& members_;
};

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_READER_H_
