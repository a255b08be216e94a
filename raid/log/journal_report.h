#ifndef NBDRAID_RAID_LOG_JOURNAL_REPORT_H_
#define NBDRAID_RAID_LOG_JOURNAL_REPORT_H_

#include <cstdint>

namespace nbdraid::raid {

// What recovery would find in a journal.
struct JournalReport {
  uint64_t size_bytes = 0;
  uint64_t tail_sector = 0;
  uint64_t first_sequence = 0;
  uint64_t used_bytes = 0;
  uint64_t records = 0;
  uint64_t data_entries = 0;
  uint64_t parity_entries = 0;
  uint64_t flush_entries = 0;
  uint64_t rows_with_parity = 0;  // To be written as they are.
  uint64_t data_only_rows = 0;    // Write-back data that needs parity.
  uint64_t dirty_bytes = 0;
  bool damaged_tail = false;  // Not even the first meta page is valid.
  bool torn_record = false;   // The log ends at a record with a bad page.
  // Damage to what was once durable.
  uint64_t bad_pages = 0;
  uint64_t lost_records = 0;
};

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_LOG_JOURNAL_REPORT_H_
