#include "raid/assembly/shrunk_journal.h"

#include <algorithm>
#include <cstdint>
#include <memory>

#include "absl/status/statusor.h"
#include "io/buffer.h"
#include "raid/format/placement.h"
#include "raid/format/superblock.h"
#include "raid/log/journal_report.h"
#include "raid/log/log_contents.h"
#include "raid/state/array_device.h"
#include "raid/stripe/address_map.h"
#include "raid/stripe/geometry.h"

namespace nbdraid::raid {
namespace {

using io::kSectorSize;
using io::Task;

// More than a record, and than recovery looks past a damaged one.
constexpr uint64_t kMarginBytes = 4 * io::kMiB;

// Whether the log reads the same in a ring of `sectors`, and can be drained.
Task<bool> LogFits(io::Loop& loop, const Candidate& journal, uint64_t sectors) {
  Superblock superblock = journal.superblock;
  superblock.data_sectors = sectors;
  const absl::StatusOr<Geometry> geometry = superblock.geometry();
  if (!geometry.ok() ||
      !CheckPlacement(superblock, journal.device->info()).ok() ||
      !CheckRing(superblock, *geometry).ok()) {
    co_return false;
  }
  const absl::StatusOr<LogContents> log = co_await ReadLog(
      loop, AddressMap(*geometry),
      std::make_shared<ArrayDevice>(loop, journal.device, superblock), nullptr);
  if (!log.ok() || log->report.damaged_tail) co_return false;
  const JournalReport& report = log->report;
  // A row may need a meta page, P and Q.
  const uint64_t to_drain = 3 * report.data_only_rows * io::kPageSize;
  co_return report.used_bytes + kMarginBytes +
          std::max(report.tail_sector * kSectorSize, to_drain) <=
      report.size_bytes;
}

}  // namespace

Task<> FitShrunkJournals(io::Loop& loop, std::vector<Candidate>& candidates) {
  std::vector<Candidate*> journals;
  uint64_t sectors = ~uint64_t{0};
  for (Candidate& candidate : candidates) {
    const Superblock& superblock = candidate.superblock;
    if (superblock.role() != kRoleJournal) continue;
    const uint64_t end = candidate.device->info().size / kSectorSize;
    const uint64_t room = end - std::min(end, superblock.data_offset);
    if (room >= superblock.data_sectors) co_return;
    sectors = std::min(sectors, io::RoundDown(room, kSectorsPerPage));
    journals.push_back(&candidate);
  }
  for (const Candidate* journal : journals) {
    if (!co_await LogFits(loop, *journal, sectors)) co_return;
  }
  for (Candidate* journal : journals)
    journal->superblock.data_sectors = sectors;
}

}  // namespace nbdraid::raid
