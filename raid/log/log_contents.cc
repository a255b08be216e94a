#include "raid/log/log_contents.h"

#include <utility>

#include "absl/time/time.h"
#include "io/buffer.h"
#include "io/status_macros.h"
#include "journal/format.h"
#include "journal/resume_point.h"
#include "journal/ring.h"
#include "raid/log/linux_limits.h"
#include "raid/log/log.h"
#include "raid/stripe/cell_key.h"

namespace nbdraid::raid {
namespace {

using io::kPageSize;
using io::Task;
using journal::EntryType;

absl::Status Misfit() {
  return absl::DataLossError(
      "its log has an entry that does not fit the array");
}

// A parity entry closes the version of the row that its data entries began.
// Writing each version in turn comes to the same as writing the latest of each
// page, so the versions are merged.
void CloseVersion(const AddressMap& map, Row row, const journal::Entry& parity,
                  LogContents& log) {
  const Within data = log.data_only.In(Only(row));
  if (data.empty() && log.with_parity.In(Only(row)).empty()) return;
  for (const auto& [key, ref] : data) log.with_parity.Put(key.cell(), ref);
  log.data_only.EraseRow(row);
  log.notes.NoteParity(row);
  const StripeRoles roles = map.RolesOf(row);
  log.with_parity.Put({.row = row, .slot = roles.p}, parity.pages[0]);
  if (roles.q >= 0)
    log.with_parity.Put({.row = row, .slot = roles.q}, parity.pages[1]);
}

absl::Status Apply(const AddressMap& map, const journal::Entry& entry,
                   LogContents& log) {
  const uint64_t page = entry.sector / kSectorsPerPage;
  if (entry.sector % kSectorsPerPage != 0) return Misfit();
  switch (entry.type) {
    case EntryType::kData:
      if (page >= map.array_pages()) return Misfit();
      ++log.report.data_entries;
      log.notes.NoteData(map.Locate(ArrayPage(page)).row);
      log.data_only.Put(map.Locate(ArrayPage(page)), entry.pages[0]);
      break;
    case EntryType::kParity:
      if (page >= map.rows() || entry.page_count != map.parity_members()) {
        return Misfit();
      }
      ++log.report.parity_entries;
      CloseVersion(map, Row(page), entry, log);
      break;
    case EntryType::kFlush:
      if (page >= map.rows()) return Misfit();
      ++log.report.flush_entries;
      log.data_only.EraseRow(Row(page));
      log.with_parity.EraseRow(Row(page));
      break;
  }
  return absl::OkStatus();
}

// `tail`, unless the record there is lost and the log goes on after it.
Task<journal::Position> FirstIntact(const journal::Ring& ring,
                                    journal::Ring::Copy copy,
                                    journal::Position tail) {
  const io::Buffer page(kPageSize);
  if ((co_await ring.Read(copy, tail, page.bytes())).ok() &&
      journal::MetaSequence(page.bytes(), ring.seed(), ring.PageOf(tail))) {
    co_return tail;
  }
  co_return (co_await journal::FindSecondRecord(ring, copy, tail))
      .value_or(tail);
}

absl::Status Apply(const AddressMap& map, const journal::Record& record,
                   LogContents& log) {
  if (IsPrimer(map.geometry(), record)) {
    log.space.BeginStretch(record.mark.position);
    return absl::OkStatus();
  }
  for (const journal::Entry& entry : record.entries) {
    RETURN_IF_ERROR(Apply(map, entry, log));
    if (entry.type == EntryType::kParity)
      log.space.ExtendStretch(record.mark.position + record.pages);
  }
  for (const journal::Note& note : record.notes) {
    if (!log.notes.Add(map, note)) return Misfit();
  }
  return absl::OkStatus();
}

void Summarize(LogContents& log) {
  JournalReport& report = log.report;
  report.first_sequence = log.span.tail.sequence;
  report.used_bytes = log.space.used() * kPageSize;
  report.rows_with_parity = log.with_parity.rows();
  report.data_only_rows = log.data_only.rows();
  report.dirty_bytes = log.data_only.pages() * kPageSize;
  report.damaged_tail = log.span.empty();
  report.torn_record = log.span.torn;
  report.bad_pages = log.span.bad_pages;
  report.lost_records = log.span.lost_records;
}

}  // namespace

absl::Status CheckRing(const Superblock& journal, const Geometry& geometry) {
  const uint64_t fewest_pages =
      64 + 2 * static_cast<uint64_t>(geometry.members);
  if (RingPages(journal) < fewest_pages ||
      RingPages(journal) > journal::kMaxRingPages) {
    return absl::DataLossError(
        "its log is too small to use, or larger than 8 TiB");
  }
  return absl::OkStatus();
}

Task<absl::StatusOr<LogContents>> ReadLog(
    io::Loop& loop, const AddressMap& map, ArrayDevicePtr journal,
    std::function<void(uint64_t, uint64_t)> progress, bool salvage,
    SpaceNotes notes) {
  const Superblock& superblock = journal->superblock;
  const journal::Ring ring(loop, RingPages(superblock),
                           journal::ChecksumSeed(superblock.array_uuid), {});
  const uint64_t tail_sector = superblock.recovery_offset;
  const bool on_ring = tail_sector % kSectorsPerPage == 0 &&
                       tail_sector / kSectorsPerPage < ring.pages();
  const journal::Position first(on_ring ? tail_sector / kSectorsPerPage : 0);
  journal::Position tail = first;
  if (on_ring && salvage)
    tail = co_await FirstIntact(ring, RingCopy(journal), first);
  LogContents log{.space = journal::Space(ring.pages(), tail),
                  .report = {.size_bytes = ring.pages() * kPageSize,
                             .tail_sector = tail_sector},
                  .notes = std::move(notes)};
  const absl::Time now = loop.Now();
  const auto visit = [&](const journal::Record& record) {
    RETURN_IF_ERROR(Apply(map, record, log));
    ++log.report.records;
    log.space.SkipTo(record.mark.position);
    log.space.AddRecord(record.pages, now);
    if (progress) progress(log.space.used() * kPageSize, log.report.size_bytes);
    return absl::OkStatus();
  };
  if (on_ring) {
    CO_ASSIGN_OR_RETURN(
        log.span, co_await journal::Scan(ring, RingCopy(journal), tail, visit,
                                         salvage ? journal::Unreadable::kSalvage
                                                 : journal::Unreadable::kFail));
    if (tail != first) ++log.span.lost_records;
    // The log may end with records that are lost.
    log.space.SkipTo(log.span.head.position);
  }
  Summarize(log);
  co_return log;
}

}  // namespace nbdraid::raid
