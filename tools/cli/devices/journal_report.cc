#include "tools/cli/devices/journal_report.h"

#include "absl/strings/str_cat.h"
#include "tools/output/json.h"
#include "tools/output/text.h"

namespace nbdraid::tools {
namespace {

std::string RecoveryPlan(const raid::JournalReport& report) {
  if (report.damaged_tail) {
    return "refused, as the first record is damaged; --force gives up the log "
           "and resyncs";
  }
  if (report.lost_records > 0) {
    return "refused, as records are lost; --force replays the others and "
           "resyncs";
  }
  if (report.rows_with_parity == 0 && report.data_only_rows == 0)
    return "nothing to replay";
  return absl::StrCat("write ", report.rows_with_parity,
                      " rows as they are, and compute parity for ",
                      report.data_only_rows, " more");
}

}  // namespace

std::string DescribeJournal(const std::string& name,
                            const raid::JournalReport& report, Format format) {
  if (format == Format::kJson) {
    return Dump({{"device", name},
                 {"size_bytes", report.size_bytes},
                 {"used_bytes", report.used_bytes},
                 {"tail_sector", report.tail_sector},
                 {"first_sequence", report.first_sequence},
                 {"records", report.records},
                 {"data_entries", report.data_entries},
                 {"parity_entries", report.parity_entries},
                 {"flush_entries", report.flush_entries},
                 {"rows_with_parity", report.rows_with_parity},
                 {"data_only_rows", report.data_only_rows},
                 {"dirty_bytes", report.dirty_bytes},
                 {"damaged_tail", report.damaged_tail},
                 {"torn_record", report.torn_record},
                 {"bad_pages", report.bad_pages},
                 {"lost_records", report.lost_records}});
  }
  FieldList fields(18);
  fields.Add("Log Size", Sectors(report.size_bytes / io::kSectorSize));
  fields.Add("Log Used", Sectors(report.used_bytes / io::kSectorSize));
  fields.Add("Tail", absl::StrCat("sector ", report.tail_sector, ", sequence ",
                                  report.first_sequence));
  fields.Add(
      "Records",
      absl::StrCat(report.records, report.torn_record
                                       ? ", and a torn one that does not count"
                                       : ""));
  fields.Add("Entries",
             absl::StrCat(report.data_entries, " data, ", report.parity_entries,
                          " parity, ", report.flush_entries, " flush"));
  if (report.bad_pages > 0 || report.lost_records > 0) {
    fields.Add("Damage", absl::StrCat(report.bad_pages, " bad pages, ",
                                      report.lost_records, " lost records"));
  }
  fields.Gap();
  fields.Add("Rows With Parity", report.rows_with_parity);
  fields.Add("Data-Only Rows", report.data_only_rows);
  fields.Add("Dirty Data", absl::StrCat(report.dirty_bytes / io::kKiB, " KiB",
                                        BothSizes(report.dirty_bytes)));
  fields.Add("Recovery", RecoveryPlan(report));
  return absl::StrCat(Printable(name), ":\n", fields.text());
}

}  // namespace nbdraid::tools
