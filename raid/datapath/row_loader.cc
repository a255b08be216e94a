#include "raid/datapath/row_loader.h"

#include <algorithm>

#include "io/status_macros.h"
#include "io/sync.h"
#include "raid/state/device_table.h"
#include "raid/stripe/geometry.h"
#include "raid/stripe/slot_set.h"

namespace nbdraid::raid {

using io::Task;

Task<absl::StatusOr<bool>> RowLoader::Load(RowBatch& batch, bool last_resort) {
  CO_RETURN_IF_ERROR(co_await AddDirtyPages(batch));
  const bool all_rows = std::ranges::all_of(
      batch.rows(), [](const BatchRow& row) { return row.log_errors.empty(); });
  if (!all_rows)
    CO_RETURN_IF_ERROR(co_await HandleLogErrors(batch, last_resort));
  for (BatchRow& row : batch.rows()) AddCachedPages(row);
  CO_RETURN_IF_ERROR(co_await reader_.Fetch(batch));
  co_return all_rows;
}

Task<absl::Status> RowLoader::AddDirtyPages(RowBatch& batch) {
  if (dirty_.index().empty()) co_return absl::OkStatus();
  for (const RowRange rows : batch.ranges()) {
    for (const auto& [key, ref] : dirty_.index().In(rows)) {
      BatchRow& row = batch[key.row()];
      if (!row.facts.fresh.contains(key.slot())) row.logged.insert(key.slot());
    }
  }
  io::TaskGroup reads(env_.loop);
  for (BatchRow& row : batch.rows()) {
    row.facts.fresh |= row.logged;
    for (const int slot : row.logged) reads.Spawn(ReadDirtyPage(row, slot));
  }
  co_return co_await reads.Join();
}

Task<absl::Status> RowLoader::ReadDirtyPage(BatchRow& row, int slot) {
  absl::Status status = co_await dirty_.Read(row.cell(slot), row.after[slot]);
  if (!status.ok())
    status = co_await dirty_.ReadAgain(row.cell(slot), row.after[slot]);
  if (status.ok()) {
    unreadable_in_log_.NoteGood(Only(row.row), SlotSet::Of(slot));
  } else if (absl::IsDataLoss(status) || halt_.given_up()) {
    dirty_.Lose(row.cell(slot));
    journal_.Fail(status);
    co_return absl::DataLossError(status.message());
  } else {
    row.log_errors.insert(slot);
  }
  co_return absl::OkStatus();
}

Task<absl::Status> RowLoader::HandleLogErrors(RowBatch& batch,
                                              bool last_resort) {
  if (journal_.dropped_out()) co_return JournalFailed();
  const bool answers = co_await journal_.Answers();
  absl::Status status;
  for (BatchRow& row : batch.rows()) {
    if (row.log_errors.empty()) continue;
    unreadable_in_log_.NoteFailure(row.row, row.log_errors, answers,
                                   env_.loop.Now());
    if (last_resort && unreadable_in_log_.OutlookOf(row.row) ==
                           UnreadableRows::Outlook::kHasLasted) {
      for (const int slot : row.log_errors) dirty_.Lose(row.cell(slot));
      unreadable_in_log_.Erase(row.row);
      status = absl::DataLossError("a page in the journal stays unreadable");
    }
    row.facts.fresh = {};
  }
  if (!status.ok()) journal_.Fail(status);
  co_return status;
}

void RowLoader::AddCachedPages(BatchRow& row) {
  if (row.facts.fresh.empty() || row.facts.fresh == row.roles.data) return;
  for (const int slot : row.roles.data | row.roles.parity()) {
    row.before[slot] = cache_.Find(row.cell(slot), StripeCache::State::kClean);
    if (row.before[slot]) row.facts.known.insert(slot);
  }
}

}  // namespace nbdraid::raid
