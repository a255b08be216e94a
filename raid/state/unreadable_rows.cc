#include "raid/state/unreadable_rows.h"

#include <algorithm>

namespace nbdraid::raid {
namespace {

// Failures that lie far apart may have had two causes that both passed, so a
// longer gap between tries counts only as this much.
constexpr absl::Duration kLongestGap = absl::Seconds(3);

}  // namespace

UnreadableRows::Outlook UnreadableRows::OutlookOf(Row row) const {
  const auto found = rows_.find(row);
  return found == rows_.end() ? Outlook::kNoError : found->second.outlook;
}

bool UnreadableRows::AnyUnsettled() const {
  return std::ranges::any_of(rows_, [](const auto& one) {
    return one.second.outlook == Outlook::kDeviceSilent ||
           one.second.outlook == Outlook::kMayPass;
  });
}

bool UnreadableRows::FailsIn(RowRange rows, int slot) const {
  return std::any_of(
      rows_.lower_bound(rows.begin), rows_.lower_bound(rows.end),
      [&](const auto& one) { return one.second.slots.contains(slot); });
}

void UnreadableRows::NoteFailure(Row row, SlotSet slots, bool device_answers,
                                 absl::Time now) {
  Entry& entry = EntryOf(row);
  const bool same_error = device_answers && !(entry.slots & slots).empty() &&
                          entry.outlook != Outlook::kDeviceSilent;
  entry.failing_for =
      same_error
          ? entry.failing_for + std::min(now - entry.last_try, kLongestGap)
          : absl::ZeroDuration();
  SetSlots(entry, entry.slots | slots);
  entry.last_try = now;
  entry.outlook = entry.failing_for >= absl::Seconds(kPatienceSeconds)
                      ? Outlook::kHasLasted
                      : Outlook::kMayPass;
  if (!device_answers) entry.outlook = Outlook::kDeviceSilent;
}

void UnreadableRows::NoteGood(RowRange rows, SlotSet slots) {
  for (auto one = rows_.lower_bound(rows.begin);
       one != rows_.end() && one->first < rows.end; ++one) {
    Entry& entry = one->second;
    SetSlots(entry, entry.slots - slots);
    if (entry.slots.empty()) entry = {};
  }
}

void UnreadableRows::Erase(Row row) {
  const auto found = rows_.find(row);
  if (found == rows_.end()) return;
  SetSlots(found->second, {});
  rows_.erase(found);
}

void UnreadableRows::SetSlots(Entry& entry, SlotSet slots) {
  for (const int slot : entry.slots - slots) --failing_rows_[slot];
  for (const int slot : slots - entry.slots) ++failing_rows_[slot];
  entry.slots = slots;
}

UnreadableRows::Entry& UnreadableRows::EntryOf(Row row) {
  if (rows_.size() >= kMostRows && !rows_.contains(row))
    Erase(rows_.begin()->first);
  return rows_[row];
}

}  // namespace nbdraid::raid
