#include "raid/sync/scrubber.h"

#include <algorithm>
#include <vector>

#include "io/status_macros.h"
#include "raid/stripe/page.h"
#include "raid/stripe/plan.h"
#include "raid/sync/sync_job.h"

namespace nbdraid::raid {

using io::Task;

Task<absl::Status> Scrubber::Scrub(SyncAction action, RowBatch& batch) {
  for (BatchRow& row : batch.rows()) {
    row.facts.wanted =
        row.roles.data | (row.roles.parity() - table_.Missing(row.row));
  }
  CO_RETURN_IF_ERROR(co_await reader_.Fetch(batch));

  if (action != SyncAction::kIdle && errors_.IsOutage(batch))
    co_return TryLater();
  // With two blocks unreadable, the parity is needed if only one comes back.
  if (action == SyncAction::kResync &&
      std::ranges::any_of(batch.rows(), [&](const BatchRow& row) {
        return row.plan.method == Method::kImpossible &&
               errors_.MayPass(row.row) && row.facts.unreadable.size() > 1 &&
               !row.read_errors.empty();
      })) {
    co_return TryLater();
  }
  std::vector<Page> computed(table_.slots().size());
  bool must_write = false;
  for (BatchRow& row : batch.rows()) {
    if (row.plan.method != Method::kImpossible) {
      checker_.Check(action, row, computed);
    } else if (row.facts.trust == Trust::kSuspect && table_.degraded() > 0) {
      // The resync ends here, and the user may yet choose to trust this parity.
    } else if (action == SyncAction::kResync &&
               row.facts.trust != Trust::kInSync &&
               !table_.DisownParity(row.row)) {
      if (errors_.MayPass(row.row)) co_return TryLater();
      co_return absl::DataLossError(
          "a row is unreadable, and there is no room to list its parity as "
          "bad");
    }
    must_write |= !row.write.empty();
    for (const int slot : row.write) cache_.EraseIfClean(row.cell(slot));
  }
  has_rewritten_ |= must_write;
  absl::Status status;
  if (must_write) status = co_await writer_.Write(batch);
  for (const BatchRow& row : batch.rows()) {
    if (status.ok()) NoteScrubbed(row);
    checker_.NoteWritten(action, row, status.ok());
  }
  co_return status;
}

void Scrubber::NoteScrubbed(const BatchRow& row) {
  const bool impossible = row.plan.method == Method::kImpossible;

  if (!impossible && !journal_.WithheldParity(row.row).empty()) {
    errors_.rows().Add(row.row);
  } else if (!impossible || row.read_errors == row.log_damage) {
    errors_.rows().Erase(row.row);
  }
}

}  // namespace nbdraid::raid
