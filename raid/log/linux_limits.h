#ifndef NBDRAID_RAID_LOG_LINUX_LIMITS_H_
#define NBDRAID_RAID_LOG_LINUX_LIMITS_H_

// What a log must be like for Linux to replay it. docs/linux.md has the
// reasons.

#include <cstdint>
#include <vector>

#include "journal/format.h"
#include "raid/stripe/geometry.h"

namespace nbdraid::raid {

// Linux holds each row of a replay in a stripe cache, in one of these buckets
// by the row's number. When a bucket is full it writes out the rows that have
// parity, and if that makes no room at once it doubles the cache.
inline constexpr uint64_t kLinuxBuckets = 8;

// A bucket can grow to 4,096 rows. It may have to hold those that are dirty,
// those whose parity alone is in the log, and a primer's.
inline constexpr uint64_t kMostDirtyRowsInBucket = 2000;

// Each time a bucket fills, the cache also gains a row. After some hundreds of
// those a doubling adds nothing, and Linux waits for ever. So data is drained
// when the log has gone on this far beyond it.
uint64_t LongestLogForLinux(uint64_t dirty_limit);

// Linux hangs if its first doubling comes straight after it has let go of rows.
// A primer is a record that makes it double the cache while it has none to let
// go of: one row more than a bucket starts with, then their parity, then flush
// entries that cancel both. The rows lie far beyond any array, and their pages
// are zeros.
std::vector<journal::Entry> Primer(const Geometry& geometry);
uint64_t PrimerPages(const Geometry& geometry);
bool IsPrimer(const Geometry& geometry, const journal::Record& record);

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_LOG_LINUX_LIMITS_H_
