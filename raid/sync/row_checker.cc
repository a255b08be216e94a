#include "raid/sync/row_checker.h"

#include <optional>

#include "absl/strings/str_cat.h"
#include "glog/logging.h"
#include "io/buffer.h"
#include "raid/state/array_device.h"
#include "raid/stripe/geometry.h"
#include "raid/stripe/parity.h"
#include "raid/stripe/plan.h"
#include "raid/sync/sync_job.h"

namespace nbdraid::raid {
namespace {

constexpr uint64_t kMostNotices = 100;

}  // namespace

void RowChecker::Check(SyncAction action, BatchRow& row,
                       std::span<Page> computed) {
  ComputeParity(row.roles, row.before, computed);
  const SlotSet wrong =
      Mismatches(row.roles.parity() & row.facts.wanted, row.before, computed);
  if (!wrong.empty() && IsScrub(action)) ++mismatched_rows_;
  if (wrong.empty() && row.facts.unreadable.empty())
    marks_.NoteVerified(Only(row.row));

  // Blocks that are listed as bad have been recovered, and can be good again.
  if (wrong.empty() || Repairs(action))
    row.Keep((table_.Listing(row.row) & row.facts.wanted) -
             journal_.WithheldParity(row.row));
  if (wrong.empty() || Blame(action, row, wrong, computed) || !Repairs(action))
    return;
  for (const int slot : wrong) row.after[slot] = std::move(computed[slot]);
  row.write |= wrong;
}

void RowChecker::NoteWritten(SyncAction action, const BatchRow& row,
                             bool complete) {
  if (complete && Repairs(action) && row.plan.method != Method::kImpossible &&
      row.facts.unreadable.empty())
    marks_.NoteVerified(Only(row.row));
  if (!data_mended_) return;
  for (const int slot : row.write & row.roles.data)
    data_mended_(env_.map.OffsetOf(row.cell(slot)), io::kPageSize);
}

bool RowChecker::Blame(SyncAction action, BatchRow& row, SlotSet wrong,
                       std::span<Page> computed) {
  // After a crash, a mismatch may be a write half done, and has no culprit.
  if (!IsScrub(action) || !env_.traits.can_blame ||
      row.facts.trust != Trust::kInSync || !row.facts.unreadable.empty()) {
    return false;
  }
  if (wrong.size() == 1) {
    if (Repairs(action)) NoteMended(row, *wrong.begin());
    return false;
  }
  const std::optional<int> slot =
      FindWrongData(row.roles, row.before, computed);
  if (!slot) return false;
  const bool sure =
      action == SyncAction::kMend ||
      (action == SyncAction::kRepair && !marks_.unverified().contains(row.row));
  if (!sure) {
    NoteSuspect(row, *slot);
    return false;
  }
  CHECK(Repairs(action)) << "a check would change data";
  Recover(row.roles, row.facts.known - SlotSet::Of(*slot), {}, row.before);
  row.Keep(row.write | SlotSet::Of(*slot));
  NoteMended(row, *slot);
  return true;
}

void RowChecker::NoteSuspect(const BatchRow& row, int slot) {
  const ArrayDevicePtr& member = table_.Holder(slot);
  if (!member || ++member->state.blocks_suspected > kMostNotices) return;
  env_.notice(
      absl::StrCat(member->name(), " is suspected of a wrong block at sector ",
                   member->OffsetOf(row.row) / io::kSectorSize,
                   ", which is byte ", env_.map.OffsetOf(row.cell(slot)),
                   " of the array; the block is left as it is"));
}

void RowChecker::NoteMended(const BatchRow& row, int slot) {
  const ArrayDevicePtr& member = table_.Holder(slot);
  if (!member || ++member->state.blocks_mended > kMostNotices) return;
  env_.notice(absl::StrCat(member->name(), " held a wrong block at sector ",
                           member->OffsetOf(row.row) / io::kSectorSize,
                           ", which is mended from the other members"));
}

}  // namespace nbdraid::raid
