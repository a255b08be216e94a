#include "raid/datapath/replayer.h"

#include <vector>

#include "io/status_macros.h"
#include "raid/datapath/committer.h"
#include "raid/stripe/plan.h"

namespace nbdraid::raid {

using io::Task;

Task<absl::Status> Replayer::Replay(RowBatch& batch, bool last_resort) {
  // A slot that cannot be read gets its content from a rebuild or a repair.
  for (BatchRow& row : batch.rows())
    row.facts.wanted = pending_.SlotsOf(row) - reader_.Unreadable(row);
  CO_RETURN_IF_ERROR(co_await reader_.Fetch(batch));
  std::vector<const BatchRow*> replayed;
  for (BatchRow& row : batch.rows()) {
    if (row.plan.method == Method::kImpossible) {
      if (!errors_.MayGiveUp(row, last_resort)) continue;
      GiveUp(row);
    }
    row.Keep(row.facts.wanted & row.facts.known);
    replayed.push_back(&row);
  }
  if (replayed.empty()) co_return RowsLeftOut(batch);
  CO_RETURN_IF_ERROR(co_await writer_.WritePending(batch, journal_.working()));
  // That leaves the slots that were not written.
  for (const BatchRow* row : replayed)
    pending_.Erase(row->row, pending_.SlotsOf(*row));
  co_return replayed.size() == batch.rows().size() ? absl::OkStatus()
                                                   : RowsLeftOut(batch);
}

void Replayer::GiveUp(const BatchRow& row) {
  marks_.AddUnsynced(row.row, Trust::kSuspect);
  for (const int slot : row.roles.data & row.facts.unreadable) {
    if (!dirty_.index().Find(row.cell(slot))) dirty_.Lose(row.cell(slot));
  }
  journal_.Fail(absl::DataLossError("it cannot give back a row that it holds"));
}

}  // namespace nbdraid::raid
