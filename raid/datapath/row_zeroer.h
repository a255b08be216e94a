#ifndef NBDRAID_RAID_DATAPATH_ROW_ZEROER_H_
#define NBDRAID_RAID_DATAPATH_ROW_ZEROER_H_

#include <cstdint>

#include "absl/status/status.h"
#include "io/task.h"
#include "raid/datapath/member_writer.h"
#include "raid/log/dirty_pages.h"
#include "raid/state/array_locks.h"
#include "raid/state/device_table.h"
#include "raid/state/environment.h"
#include "raid/state/stripe_cache.h"
#include "raid/state/sync_marks.h"
#include "raid/stripe/geometry.h"

namespace nbdraid::raid {

enum class ZeroPurpose : uint8_t { kAllocate, kZero, kTrim };

// Zeroes whole rows on every member. They are consistent afterwards, or are
// left to a resync. The caller guards them against a crash.
class RowZeroer {
 public:
  RowZeroer(const Environment& env, ArrayLocks& locks, const DeviceTable& table,
            SyncMarks& marks, StripeCache& cache, DirtyPages& dirty,
            MemberWriter& writer)
      : env_(env),
        locks_(locks),
        table_(table),
        marks_(marks),
        cache_(cache),
        dirty_(dirty),
        writer_(writer) {}

  // A trim ends early if the members are slow at it.
  io::Task<absl::Status> Zero(RowRange rows, ZeroPurpose purpose);

 private:
  io::Task<absl::Status> ZeroMembers(RowRange rows, ZeroPurpose purpose);

  const Environment& env_;
  ArrayLocks& locks_;
  const DeviceTable& table_;
  SyncMarks& marks_;
  StripeCache& cache_;
  DirtyPages& dirty_;
  MemberWriter& writer_;
};

bool MembersZeroSlowly(const DeviceTable& table);

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_DATAPATH_ROW_ZEROER_H_
