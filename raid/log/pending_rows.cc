#include "raid/log/pending_rows.h"

#include <algorithm>
#include <cstring>

#include "glog/logging.h"

namespace nbdraid::raid {

void PendingRows::Adopt(CellIndex logged) {
  CHECK(empty());
  logged_ = std::move(logged);
  if (!logged_.empty()) PinLog(journal_.log()->space.tail());
}

void PendingRows::Hold(RowBatch& batch) {
  for (const BatchRow& row : batch.rows()) {
    for (const int slot : row.write) {
      held_[row.cell(slot)] = row.after[slot].Owned();
      logged_.Erase(row.cell(slot));
    }
  }
  if (journal_.log() && !empty()) PinLog(journal_.log()->space.OldestNeeded());
  changed_.Notify();
}

void PendingRows::HoldAfterRecovery(RowBatch& batch) {
  const bool any = std::ranges::any_of(
      batch.rows(), [](const BatchRow& row) { return !row.write.empty(); });
  if (any && journal_.log()) PinLog(journal_.log()->space.tail());
  Hold(batch);
}

Row PendingRows::FirstIn(RowRange rows) const {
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

SlotSet PendingRows::SlotsOf(const BatchRow& row) const {
  if (zeroing_.contains(row.row)) return row.roles.data | row.roles.parity();
  SlotSet slots;
  if (empty()) return slots;
  for (const auto& [key, ref] : logged_.In(Only(row.row)))
    slots.insert(key.slot());
  for (const auto& [key, page] : Within(held_, Only(row.row)))
    slots.insert(key.slot());
  return slots;
}

io::Task<absl::Status> PendingRows::Read(Cell cell, io::Bytes page) {
  if (const std::optional<journal::PageRef> ref = logged_.Find(cell)) {
    const absl::Status status = co_await journal_.ReadPage(*ref, page);
    if (absl::IsUnavailable(status)) journal_.Fail(status);
    co_return status;
  }
  const Page content =
      zeroing_.contains(cell.row) ? Page::Zeros() : held_.at(cell);
  std::memcpy(page.data(), content.data(), page.size());
  co_return absl::OkStatus();
}

void PendingRows::Erase(Row row, SlotSet slots) {
  if (empty()) return;
  for (const int slot : slots) {
    const Cell cell{.row = row, .slot = slot};
    logged_.Erase(cell);
    held_.erase(cell);
  }
  if (empty() && pin_) {
    journal_.Unpin(*pin_);
    pin_.reset();
  }
  changed_.Notify();
}

void PendingRows::PinLog(journal::Position position) {
  if (pin_) return;
  journal_.log()->space.Pin(position);
  pin_ = position;
}

}  // namespace nbdraid::raid
