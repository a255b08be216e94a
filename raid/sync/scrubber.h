#ifndef NBDRAID_RAID_SYNC_SCRUBBER_H_
#define NBDRAID_RAID_SYNC_SCRUBBER_H_

#include <cstdint>

#include "absl/status/status.h"
#include "io/task.h"
#include "raid/datapath/member_reader.h"
#include "raid/datapath/member_writer.h"
#include "raid/datapath/read_errors.h"
#include "raid/log/journal.h"
#include "raid/state/device_table.h"
#include "raid/state/stripe_cache.h"
#include "raid/stripe/row_batch.h"
#include "raid/sync/row_checker.h"
#include "raid/sync/sync_status.h"

namespace nbdraid::raid {

// Reads rows whole for a resync or a scrub, and writes what RowChecker says.
class Scrubber {
 public:
  Scrubber(DeviceTable& table, StripeCache& cache, const Journal& journal,
           ReadErrors& errors, MemberReader& reader, MemberWriter& writer,
           RowChecker& checker)
      : table_(table),
        cache_(cache),
        journal_(journal),
        errors_(errors),
        reader_(reader),
        writer_(writer),
        checker_(checker) {}

  // As RowSync::Sync, with the rows held.
  io::Task<absl::Status> Scrub(SyncAction action, RowBatch& batch);

  // Whether it has ever changed a row.
  bool has_rewritten() const { return has_rewritten_; }
  uint64_t mismatched_rows() const { return checker_.mismatched_rows(); }

 private:
  // Leaves the row among the unreadable ones only if it needs another look.
  void NoteScrubbed(const BatchRow& row);

  DeviceTable& table_;
  StripeCache& cache_;
  const Journal& journal_;
  ReadErrors& errors_;
  MemberReader& reader_;
  MemberWriter& writer_;
  RowChecker& checker_;
  bool has_rewritten_ = false;
};

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_SYNC_SCRUBBER_H_
