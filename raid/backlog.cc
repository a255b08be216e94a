#include "raid/backlog.h"

#include <algorithm>
#include <cstring>
#include <utility>

namespace nbdraid::raid {

void Backlog::Adopt(CellIndex logged) {
  logged_ = std::move(logged);
  if (!logged_.empty()) PinLog(journal_.log()->space.tail());
}

void Backlog::Hold(RowBatch& batch) {
  for (const BatchRow& row : batch.rows()) {
    for (const int slot : row.write) {
      held_[row.cell(slot)] = row.after[slot].Owned();
      logged_.Erase(row.cell(slot));
    }
  }
  if (journal_.log() && !empty()) PinLog(journal_.log()->space.OldestNeeded());
}

Row Backlog::FirstIn(RowRange rows) const {
  Row first = rows.end;
  if (rows.begin < zeroing_.end)
    first = std::min(first, std::max(rows.begin, zeroing_.begin));
  if (empty()) return first;
  if (const Within cells = logged_.In(rows); !cells.empty())
    first = std::min(first, cells.begin()->first.row());
  if (const Within cells(held_, rows); !cells.empty())
    first = std::min(first, cells.begin()->first.row());
  return first;
}

SlotSet Backlog::SlotsOf(const BatchRow& row) const {
  if (zeroing_.contains(row.row)) return row.roles.data | row.roles.parity();
  SlotSet slots;
  if (empty()) return slots;
  for (const auto& [key, ref] : logged_.In(Only(row.row)))
    slots.insert(key.slot());
  for (const auto& [key, page] : Within(held_, Only(row.row)))
    slots.insert(key.slot());
  return slots;
}

io::Task<absl::Status> Backlog::Read(Cell cell, io::Bytes page) {
  if (const std::optional<journal::PageRef> ref = logged_.Find(cell)) {
    co_return co_await journal_.ReadPage(*ref, page);
  }
  const Page content =
      zeroing_.contains(cell.row) ? Page::Zeros() : held_.at(cell);
  std::memcpy(page.data(), content.data(), page.size());
  co_return absl::OkStatus();
}

void Backlog::Erase(Row row, SlotSet slots) {
  if (empty()) return;
  for (const int slot : slots) {
    const Cell cell{.row = row, .slot = slot};
    logged_.Erase(cell);
    held_.erase(cell);
  }
  if (empty() && pin_) {
    journal_.log()->space.Unpin(*pin_);
    pin_.reset();
  }
}

void Backlog::PinLog(journal::Position position) {
  if (pin_) return;
  journal_.log()->space.Pin(position);
  pin_ = position;
}

}  // namespace nbdraid::raid
