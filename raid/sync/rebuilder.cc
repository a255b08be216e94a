#include "raid/sync/rebuilder.h"

#include <algorithm>
#include <vector>

#include "io/status_macros.h"
#include "raid/state/array_device.h"
#include "raid/stripe/plan.h"
#include "raid/stripe/slot_set.h"

namespace nbdraid::raid {

using io::Task;

Task<absl::Status> Rebuilder::Rebuild(const SyncJob& job, RowBatch& batch) {
  SlotSet slots;
  for (const ArrayDevicePtr& target : TargetsOf(job, batch.ranges()[0]))
    slots.insert(target->state.slot);
  for (BatchRow& row : batch.rows()) row.facts.wanted = slots;
  CO_RETURN_IF_ERROR(co_await reader_.Fetch(batch));
  if (errors_.IsOutage(batch)) co_return TryLater();
  // Where a row cannot be recovered, a member that is being replaced can be
  // copied.
  if (std::ranges::any_of(batch.rows(), [](const BatchRow& row) {
        return row.plan.method == Method::kImpossible;
      })) {
    for (BatchRow& row : batch.rows())
      row.facts.wanted = slots - row.facts.unreadable;
    CO_RETURN_IF_ERROR(co_await reader_.Fetch(batch));
  }

  const std::vector<ArrayDevicePtr> targets = TargetsOf(job, batch.ranges()[0]);
  for (BatchRow& row : batch.rows()) {
    row.Keep((slots & row.facts.known) - journal_.WithheldParity(row.row));
    for (const ArrayDevicePtr& target : targets) {
      if (row.write.contains(target->state.slot) ||
          row.row < target->state.rebuilt) {
        continue;
      }
      if (table_.MarkBad(*target, row.row)) continue;
      if (errors_.MayPass(row.row)) co_return TryLater();
      table_.Fail(
          *target,
          absl::DataLossError(
              "more of it cannot be rebuilt than its bad-block list holds"));
    }
  }
  co_return co_await writer_.WriteTo(targets, batch);
}

}  // namespace nbdraid::raid
