#include "raid/datapath/read_errors.h"

#include <cmath>
#include <utility>

#include "absl/time/time.h"
#include "raid/state/device_status.h"
#include "raid/stripe/plan.h"
#include "raid/stripe/slot_set.h"

namespace nbdraid::raid {
namespace {

using io::Task;
using Outlook = UnreadableRows::Outlook;

// More unreadable rows together look like an outage, and not like bad sectors.
constexpr int kMostRowsPutOff = 32;

}  // namespace

void ReadErrors::NoteMemberError(ArrayDevice& member, int slot, RowRange rows,
                                 const absl::Status& error) {
  // A row that is tried again is no news.
  if (rows_.FailsIn(rows, slot) && !absl::IsUnavailable(error)) return;
  // A member is not replaced while it may have the only copy of a block, which
  // its replacement could not get.
  if (Count(member, error) && !rows_.FailsAnywhere(slot))
    table_.AskForReplacement(member, error);
}

bool ReadErrors::Count(ArrayDevice& member, const absl::Status& error) {
  DeviceState& state = member.state;
  const absl::Time now = env_.loop.Now();
  const double hours =
      absl::ToDoubleHours(now - std::exchange(state.last_read_error, now));
  state.recent_read_errors = state.recent_read_errors * std::exp2(-hours) + 1;
  ++state.read_errors;
  if (absl::IsUnavailable(error)) table_.Fail(member, error);
  return state.role == DeviceRole::kActive && !state.wants_replacement &&
         env_.traits.members_can_change &&
         state.recent_read_errors >
             static_cast<double>(env_.tuning.settings().sync.max_read_errors);
}

Task<> ReadErrors::NoteUnreadable(RowBatch& batch) {
  if (!env_.traits.retries_unreadable_rows) co_return;
  const auto failing = [](const BatchRow& row) {
    return row.plan.method == Method::kImpossible
               ? row.read_errors - row.log_damage
               : SlotSet();
  };
  SlotSet members;
  bool log = false;
  for (const BatchRow& row : batch.rows()) {
    members |= failing(row) - row.log_errors;
    log |= !(failing(row) & row.log_errors).empty();
  }
  SlotSet silent;
  for (const int slot : members) {
    const ArrayDevicePtr member = table_.Holder(slot);
    if (member && !co_await member->Answers()) silent.insert(slot);
  }
  const bool log_is_silent = log && !co_await journal_.Answers();
  for (const BatchRow& row : batch.rows()) {
    const SlotSet slots = failing(row);
    if (slots.empty()) continue;
    const bool answers = ((slots - row.log_errors) & silent).empty() &&
                         (!log_is_silent || (slots & row.log_errors).empty());
    rows_.NoteFailure(row.row, slots, answers, env_.loop.Now());
  }
  row_failed_.Notify();
}

bool ReadErrors::MayPass(Row row) const {
  const Outlook outlook = rows_.OutlookOf(row);
  return outlook == Outlook::kMayPass || outlook == Outlook::kDeviceSilent;
}

bool ReadErrors::MayGiveUp(const BatchRow& row, bool last_resort) const {
  const SlotSet may_pass = row.read_errors - row.log_damage;
  const SlotSet in_log = may_pass & row.log_errors;
  if (may_pass.empty() || (!in_log.empty() && halt_.given_up())) return true;
  if (!in_log.empty() && journal_.dropped_out()) return false;
  return last_resort && rows_.OutlookOf(row.row) == Outlook::kHasLasted;
}

bool ReadErrors::IsOutage(RowBatch& batch) const {
  int put_off = 0;
  for (const BatchRow& row : batch.rows()) {
    if (row.plan.method != Method::kImpossible || row.read_errors.empty() ||
        !MayPass(row.row))
      continue;
    if (rows_.OutlookOf(row.row) == Outlook::kDeviceSilent ||
        ++put_off > kMostRowsPutOff) {
      return true;
    }
  }
  return false;
}

}  // namespace nbdraid::raid
