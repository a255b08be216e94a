#include "raid/datapath/row_logger.h"

#include <algorithm>
#include <bit>
#include <cstddef>
#include <memory>
#include <optional>
#include <span>

#include "glog/logging.h"
#include "io/buffer.h"
#include "io/status_macros.h"
#include "raid/format/superblock.h"
#include "raid/log/log.h"
#include "raid/stripe/geometry.h"
#include "raid/stripe/plan.h"

namespace nbdraid::raid {
namespace {

using io::Task;

constexpr size_t kMostCellsTogether = 48;

journal::Item ParityItem(const BatchRow& row) {
  const StripeRoles& roles = row.roles;
  return {.entry = {.type = journal::EntryType::kParity,
                    .page_count = static_cast<uint8_t>(roles.parity().size()),
                    .sector = row.row.value() * kSectorsPerPage},
          .content = {row.after[roles.p].data(),
                      roles.q < 0 ? nullptr : row.after[roles.q].data()}};
}

uint64_t MostRowsInNote(const AddressMap& map) {
  return journal::Note::kMostChecksums / map.data_members();
}

bool IsParity(const journal::Item& item) {
  return item.entry.type == journal::EntryType::kParity;
}

}  // namespace

Task<absl::StatusOr<std::vector<journal::Item>>> RowLogger::Append(
    RowBatch& batch) {
  std::vector<journal::Item> items = ItemsToLog(batch);
  if (items.empty()) {
    CO_RETURN_IF_ERROR(co_await journal_.Flush());
    co_return items;
  }
  const std::shared_ptr<Log> log = journal_.log();
  std::optional<LogBudget::Reservation> primed;
  if (std::ranges::any_of(items, IsParity)) primed = budget_.TryReservePrimer();
  CO_RETURN_IF_ERROR(co_await journal_.Append(
      items, io::Durability::kDurable,
      primed ? primer_ : std::span<const journal::Entry>()));
  // Only a pinned page is sure to be still in the log.
  CHECK(IsParity(items.front()) ||
        log->space.Locate(items.back().entry.pages[0]) < log->writer.durable())
      << "a row would change before it is durable in the log";
  co_return items;
}

void RowLogger::Release(const std::vector<journal::Item>& items) {
  for (const journal::Item& item : items) {
    if (!IsParity(item)) journal_.Unpin(item.entry.pages[0]);
  }
}

Task<absl::StatusOr<journal::Position>> RowLogger::AppendChecksums(
    RowBatch& batch, NoteKind kind, io::Durability durability) {
  std::vector<journal::Note> notes;
  std::span<const uint32_t> checksums = batch.checksums;
  for (const BatchRow& row : batch.rows()) {
    CHECK(row.facts.fresh == row.roles.data && row.logged.empty());
    if (notes.empty() || notes.back().rows == MostRowsInNote(env_.map))
      notes.push_back(MakeNote(kind, {row.row, row.row}));
    journal::Note& note = notes.back();
    CHECK(Row(note.first_row) + note.rows == row.row);
    ++note.rows;
    for (const uint32_t checksum : checksums.first(row.roles.data.size()))
      note.checksums.push_back(checksum);
    checksums = checksums.subspan(row.roles.data.size());
  }
  co_return co_await journal_.AppendNotes(notes, durability);
}

void RowLogger::NoteWritten(RowBatch& batch) {
  const std::shared_ptr<Log>& log = journal_.log();
  if (!log) return;
  for (const BatchRow& row : batch.rows()) {
    if (row.write.empty()) continue;
    if (row.plan.method == Method::kImpossible) {
      log->without_parity[row.row] = log->space.head();
    } else {
      log->without_parity.erase(row.row);
    }
  }
}

// A few rows at a time, data by slot and then parity, so that pages which
// follow each other in memory do so in the log. Only a few, since a cut may
// part data from its parity, and Linux needs room to log that again.
std::vector<journal::Item> RowLogger::ItemsToLog(RowBatch& batch) const {
  const size_t most_rows = std::bit_floor(
      std::max<size_t>(1, kMostCellsTogether / env_.map.members()));
  std::vector<journal::Item> items;
  for (std::span<const BatchRow> rest = batch.rows(); !rest.empty();) {
    const std::span<const BatchRow> rows =
        rest.first(std::min(most_rows, rest.size()));
    rest = rest.subspan(rows.size());
    for (int slot = 0; slot < env_.map.members(); ++slot) {
      for (const BatchRow& row : rows) {
        if (!((row.write & row.facts.fresh) - row.logged).contains(slot))
          continue;
        items.push_back(
            DataItem(env_.map.PageAt(row.cell(slot)), row.after[slot].data()));
      }
    }
    for (const BatchRow& row : rows) {
      if (row.write.contains(row.roles.p)) items.push_back(ParityItem(row));
    }
  }
  return items;
}

uint64_t PagesForChecksums(const AddressMap& map, uint64_t rows) {
  return io::DivideUp(rows, MostRowsInNote(map)) + 1;
}

}  // namespace nbdraid::raid
