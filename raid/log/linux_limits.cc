#include "raid/log/linux_limits.h"

#include <algorithm>

#include "io/buffer.h"
#include "raid/format/superblock.h"

namespace nbdraid::raid {
namespace {

using journal::Entry;
using journal::EntryType;

constexpr uint64_t kPrimerRows = 256 / kLinuxBuckets + 1;
// Not in bucket 0, which is the first to gain a single row.
constexpr Row kFirstPrimerRow((uint64_t{1} << 44) + 7);

Entry PrimerEntry(const Geometry& geometry, EntryType type, Row row) {
  Entry entry{.type = type, .sector = row.value() * kSectorsPerPage};
  if (type == EntryType::kParity)
    entry.page_count = static_cast<uint8_t>(geometry.parity_members());
  if (type == EntryType::kData) {
    const Cell cell{.row = row, .slot = geometry.RolesOf(row).DataSlot(0)};
    entry.page_count = 1;
    entry.sector = geometry.PageAt(cell).value() * kSectorsPerPage;
  }
  return entry;
}

}  // namespace

uint64_t LongestLogForLinux(uint64_t dirty_limit) {
  return std::max(256 * io::kMiB / io::kPageSize, 8 * dirty_limit);
}

std::vector<Entry> Primer(const Geometry& geometry) {
  std::vector<Entry> entries;
  for (const EntryType type :
       {EntryType::kData, EntryType::kParity, EntryType::kFlush}) {
    for (uint64_t i = 0; i < kPrimerRows; ++i) {
      entries.push_back(
          PrimerEntry(geometry, type, kFirstPrimerRow + i * kLinuxBuckets));
    }
  }
  return entries;
}

uint64_t PrimerPages(const Geometry& geometry) {
  return 1 + kPrimerRows * (1 + geometry.parity_members());
}

bool IsPrimer(const Geometry& geometry, const journal::Record& record) {
  return record.entries.size() == 3 * kPrimerRows &&
         std::ranges::equal(record.entries, Primer(geometry),
                            [](const Entry& a, const Entry& b) {
                              return a.type == b.type && a.sector == b.sector &&
                                     a.page_count == b.page_count;
                            });
}

}  // namespace nbdraid::raid
