#include "raid/datapath/committer.h"

#include <algorithm>

#include "glog/logging.h"
#include "io/status_macros.h"
#include "raid/stripe/plan.h"
#include "raid/stripe/slot_set.h"

namespace nbdraid::raid {

using io::Task;

Task<absl::Status> Committer::Commit(RowBatch& batch, Options options) {
  CHECK(locks_.RowsAreHeld(batch.ranges()));
  CO_ASSIGN_OR_RETURN(bool all_rows,
                      co_await loader_.Load(batch, options.last_resort));
  all_rows &= co_await parity_.AddParity(batch, options.last_resort,
                                         PassesLogBy(options.guard));
  const RowWriter::Outcome outcome =
      co_await writer_.Write(batch, options.guard);
  for (const BatchRow& row : batch.rows()) {
    if (outcome.taken && !row.write.empty()) NoteWritten(row);
  }
  CO_RETURN_IF_ERROR(outcome.status);
  co_return all_rows ? absl::OkStatus() : RowsLeftOut(batch);
}

void Committer::NoteWritten(const BatchRow& row) {
  if (!dirty_.index().empty()) dirty_.Clean(row.row);
  if (dirty_.AnyLost()) {
    for (const int slot : row.facts.fresh) dirty_.Found(row.cell(slot));
  }
  parity_.NoteWritten(row);
  UpdateCache(row);
}

void Committer::UpdateCache(const BatchRow& row) {
  const SlotSet data = (row.facts.fresh | row.facts.known) & row.roles.data;
  // With all of its data at hand a row needs no parity. A full row is rarely
  // written again soon.
  SlotSet keep = data == row.roles.data ? data : data | row.roles.parity();
  if (row.plan.method == Method::kFullStripe ||
      row.plan.method == Method::kImpossible) {
    keep = {};
  }
  for (const int slot : keep) {
    cache_.Put(row.cell(slot),
               row.write.contains(slot) ? row.after[slot] : row.before[slot],
               StripeCache::State::kClean);
  }
  for (const int slot : (row.facts.fresh | row.roles.parity()) - keep)
    cache_.Erase(row.cell(slot));
}

absl::Status RowsLeftOut(RowBatch& batch) {
  if (std::ranges::any_of(batch.rows(), [](const BatchRow& row) {
        return !row.log_errors.empty();
      }))
    return absl::AbortedError(
        "the journal does not give back data that only it has");
  return absl::AbortedError(
      "too many blocks of a row are unreadable to write it");
}

}  // namespace nbdraid::raid
