#include "raid/assembly/torn_row_repair.h"

#include <algorithm>
#include <cstring>

#include "absl/strings/str_cat.h"
#include "io/buffer.h"
#include "io/status_macros.h"
#include "io/sync.h"
#include "raid/state/device_status.h"
#include "raid/stripe/page.h"
#include "raid/stripe/parity.h"
#include "raid/stripe/plan.h"
#include "raid/stripe/slot_set.h"

namespace nbdraid::raid {
namespace {

using io::Task;

constexpr int kBatchesInFlight = 4;

bool HasData(const BatchRow& row) {
  for (const int slot : row.roles.data) {
    if (std::memcmp(row.before[slot].data(), Page::Zeros().data(),
                    io::kPageSize) != 0)
      return true;
  }
  return false;
}

}  // namespace

Task<absl::Status> TornRowRepair::Repair() {
  RowSet left = marks_.torn().free;
  left.Add(marks_.torn().overwritten);
  const RowSet torn = left;
  for (const auto& [begin, end] : torn.ranges()) {
    for (Row row = begin; row < end;) {
      const RowExtent found = co_await zeros_.Describe({row, end});
      // A member that is being rebuilt may have got what the others have not.
      if (found.zero && table_.WithRole(DeviceRole::kRebuilding).empty())
        left.Erase({row, found.end});
      row = found.end;
    }
  }
  io::TaskGroup batches(env_.loop);
  for (int i = 0; i < kBatchesInFlight; ++i) batches.Spawn(RepairSome(left));
  CO_RETURN_IF_ERROR(co_await batches.Join());
  marks_.set_torn({});
  co_return absl::OkStatus();
}

Task<absl::Status> TornRowRepair::RepairSome(RowSet& left) {
  while (!left.empty()) {
    RowRange rows = left.FirstIn(env_.map.all_rows());
    rows.end = std::min(rows.end, rows.begin + env_.batch_rows());
    left.Erase(rows);
    CO_RETURN_IF_ERROR(co_await RepairRows(rows));
  }
  co_return absl::OkStatus();
}

Task<absl::Status> TornRowRepair::RepairRows(RowRange rows) {
  RowBatch batch(env_.map, rows);
  for (BatchRow& row : batch.rows())
    row.facts.wanted =
        row.roles.data | (row.roles.parity() - table_.Unreadable(row.row));
  CO_RETURN_IF_ERROR(co_await reader_.Fetch(batch));
  for (BatchRow& row : batch.rows()) {
    const bool lost = row.plan.method == Method::kImpossible;
    // A write may have landed that the log knows nothing of, and be read now.
    if (lost || HasData(row))
      space_.Take(Only(row.row), /*logged=*/true).IgnoreError();
    if (lost) {
      CO_RETURN_IF_ERROR(GiveUp(row));
      continue;
    }
    row.Keep(row.read_errors & row.roles.data);
    ComputeParity(row.roles, row.before, row.after);
    const SlotSet parity = row.roles.parity() & row.facts.wanted;
    row.write |=
        Mismatches(parity, row.before, row.after) | (parity & row.read_errors);
  }
  CO_ASSIGN_OR_RETURN(const bool complete, co_await writer_.WriteTorn(batch));
  for (const BatchRow& row : batch.rows()) {
    if (complete || row.write.empty()) continue;
    space_.windows().BeginWrite(Only(row.row),
                                marks_.torn().overwritten.contains(row.row));
    space_.windows().EndWrite(Only(row.row), /*complete=*/false);
  }
  co_return absl::OkStatus();
}

absl::Status TornRowRepair::GiveUp(const BatchRow& row) {
  if (!row.read_errors.empty() && !marks_.torn().may_give_up) {
    return absl::DataLossError(
        absl::StrCat("row ", row.row.value(),
                     " was being written at the crash, and too much "
                     "of it is unreadable; if that does not pass, --force "
                     "gives up its parity"));
  }
  if (!table_.DisownParity(row.row))
    marks_.AddUnsynced(row.row, Trust::kSuspect);
  return absl::OkStatus();
}

}  // namespace nbdraid::raid
