#include "raid/unreadable_rows.h"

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

void UnreadableRows::NoteFailure(Row row, SlotSet slots, bool device_answers,
                                 absl::Time now) {
  Entry& entry = EntryOf(row);
  const bool same_error = device_answers && !(entry.slots & slots).empty() &&
                          entry.outlook != Outlook::kDeviceSilent;
  entry.failing_for =
      same_error
          ? entry.failing_for + std::min(now - entry.last_try, kLongestGap)
          : absl::ZeroDuration();
  entry.slots |= slots;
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
    entry.slots = entry.slots - slots;
    if (entry.slots.empty()) entry = {};
  }
}

UnreadableRows::Entry& UnreadableRows::EntryOf(Row row) {
  if (rows_.size() >= kMostRows && !rows_.contains(row))
    rows_.erase(rows_.begin());
  return rows_[row];
}

}  // namespace nbdraid::raid
