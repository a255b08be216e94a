#include "raid/row_sync.h"

#include <algorithm>
#include <cstring>
#include <optional>

#include "absl/strings/str_cat.h"
#include "io/status_macros.h"
#include "raid/parity.h"

namespace nbdraid::raid {
namespace {

using io::kPageSize;
using io::Task;

using Outlook = UnreadableRows::Outlook;

constexpr uint64_t kMostNotices = 100;
// More unreadable rows together look like an outage, and not like bad sectors.
constexpr int kMostRowsPutOff = 32;

absl::Status TryLater() {
  return absl::AbortedError("some rows are unreadable");
}

// The targets that have yet to get some of these rows.
std::vector<ComponentPtr> TargetsOf(const SyncJob& job, RowRange rows) {
  std::vector<ComponentPtr> targets = job.targets;
  std::erase_if(targets, [&](const ComponentPtr& one) {
    return !one->being_rebuilt() || one->standing.rebuilt >= rows.end;
  });
  return targets;
}

}  // namespace

Task<absl::Status> RowSync::Sync(const SyncJob& job, RowRange rows) {
  const io::RangeLock::Claim lock = co_await context_.LockRows(
      rows, Repairs(job.action) ? io::RangeLock::Mode::kExclusive
                                : io::RangeLock::Mode::kShared);
  // Each member's pages lie together, so each has one plain transfer.
  const io::Buffer memory(rows.size() * context_.geometry.members * kPageSize);
  RowBatch batch(context_.geometry, rows);
  for (BatchRow& row : batch.rows()) {
    for (size_t slot = 0; slot < row.before.size(); ++slot) {
      row.before[slot] =
          Page::View(memory.data() +
                     (slot * rows.size() + (row.row - rows.begin)) * kPageSize);
    }
  }
  co_return co_await (job.action == SyncAction::kRecover
                          ? Rebuild(job, batch)
                          : Scrub(job.action, batch));
}

Task<absl::StatusOr<bool>> RowSync::SyncZeros(const SyncJob& job,
                                              RowRange rows) {
  const io::RangeLock::Claim lock =
      co_await context_.LockRows(rows, io::RangeLock::Mode::kShared);
  const Members::Survey survey = co_await members_.Describe(rows);
  if (!survey.zero || survey.end < rows.end) co_return false;
  context_.unverified.Erase(job.action == SyncAction::kRecover ? RowRange{}
                                                               : rows);
  for (const ComponentPtr& target : TargetsOf(job, rows)) {
    const uint64_t bytes = rows.size() * kPageSize;
    const absl::StatusOr<io::Extent> extent =
        co_await target->Describe(target->OffsetOf(rows.begin), bytes);
    if (extent.ok() && extent->zero && extent->length == bytes) continue;
    CO_RETURN_IF_ERROR(co_await members_.Zero({target}, rows, true));
  }
  co_return true;
}

Task<absl::Status> RowSync::Rebuild(const SyncJob& job, RowBatch& batch) {
  SlotSet slots;
  for (const ComponentPtr& target : TargetsOf(job, batch.ranges()[0]))
    slots.insert(target->standing.slot);
  for (BatchRow& row : batch.rows()) row.facts.wanted = slots;
  CO_RETURN_IF_ERROR(co_await members_.Fetch(batch));
  if (ShouldWait(batch)) co_return TryLater();
  // Where a row cannot be recovered, a member that is being replaced can be
  // copied.
  if (std::ranges::any_of(batch.rows(), [](const BatchRow& row) {
        return row.plan.method == Method::kImpossible;
      })) {
    for (BatchRow& row : batch.rows())
      row.facts.wanted = slots - row.facts.unreadable;
    CO_RETURN_IF_ERROR(co_await members_.Fetch(batch));
  }

  const std::vector<ComponentPtr> targets = TargetsOf(job, batch.ranges()[0]);
  for (BatchRow& row : batch.rows()) {
    row.Keep((slots & row.facts.known) - Withheld(row));
    for (const ComponentPtr& target : targets) {
      if (row.write.contains(target->standing.slot) ||
          row.row < target->standing.rebuilt) {
        continue;
      }
      if (roster_.MarkBad(*target, row.row)) continue;
      if (MayPass(row)) co_return TryLater();
      roster_.Fail(
          *target,
          absl::DataLossError(
              "more of it cannot be rebuilt than its bad-block list holds"));
    }
  }
  co_return co_await members_.WriteTo(targets, batch);
}

Task<absl::Status> RowSync::Scrub(SyncAction action, RowBatch& batch) {
  for (BatchRow& row : batch.rows()) {
    row.facts.wanted =
        row.roles.data | (row.roles.parity() - roster_.Missing(row.row));
  }
  CO_RETURN_IF_ERROR(co_await members_.Fetch(batch));

  if (action != SyncAction::kIdle && ShouldWait(batch)) co_return TryLater();
  // With two blocks unreadable, the parity is needed if only one comes back.
  if (action == SyncAction::kResync &&
      std::ranges::any_of(batch.rows(), [&](const BatchRow& row) {
        return row.plan.method == Method::kImpossible && MayPass(row) &&
               row.facts.unreadable.size() > 1 && !row.read_errors.empty();
      })) {
    co_return TryLater();
  }
  std::vector<Page> computed(context_.geometry.members);
  bool must_write = false;
  for (BatchRow& row : batch.rows()) {
    if (row.plan.method != Method::kImpossible) {
      ScrubRow(action, row, computed);
    } else if (row.facts.trust == Trust::kSuspect && roster_.degraded() > 0) {
      // The resync ends here, and the user may yet choose to trust this parity.
    } else if (action == SyncAction::kResync &&
               row.facts.trust != Trust::kInSync &&
               !members_.DisownParity(row)) {
      if (MayPass(row)) co_return TryLater();
      co_return absl::DataLossError(
          "a row is unreadable, and there is no room to list its parity as "
          "bad");
    }
    must_write |= !row.write.empty();
    for (const int slot : row.write) cache_.EraseIfClean(row.cell(slot));
  }
  has_rewritten_ |= must_write;
  absl::Status status;
  if (must_write) status = co_await members_.Write(batch);
  for (const BatchRow& row : batch.rows()) {
    if (status.ok()) NoteScrubbed(action, row);
    for (const int slot :
         context_.data_mended ? row.write & row.roles.data : SlotSet()) {
      context_.data_mended(
          context_.geometry.PageAt(row.cell(slot)).value() * kPageSize,
          kPageSize);
    }
  }
  co_return status;
}

void RowSync::ScrubRow(SyncAction action, BatchRow& row,
                       std::span<Page> computed) {
  ComputeParity(row.roles, row.before, computed);
  const SlotSet wrong =
      Mismatches(row.roles.parity() & row.facts.wanted, row.before, computed);
  if (!wrong.empty() && IsScrub(action)) ++mismatched_rows_;
  if (wrong.empty() && row.facts.unreadable.empty())
    context_.unverified.Erase(Only(row.row));

  // Blocks that are listed as bad have been recovered, and can be good again.
  if (wrong.empty() || Repairs(action))
    row.Keep((roster_.Listing(row.row) & row.facts.wanted) - Withheld(row));
  if (wrong.empty() || Blame(action, row, wrong, computed) || !Repairs(action))
    return;
  for (const int slot : wrong) row.after[slot] = std::move(computed[slot]);
  row.write |= wrong;
}

bool RowSync::Blame(SyncAction action, BatchRow& row, SlotSet wrong,
                    std::span<Page> computed) {
  // After a crash, a mismatch may be a write half done, and has no culprit.
  if (!IsScrub(action) || row.roles.q < 0 ||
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
      (action == SyncAction::kRepair && !context_.unverified.contains(row.row));
  if (!sure) {
    NoteSuspect(row, *slot);
    return false;
  }
  Recover(row.roles, row.facts.known - SlotSet::Of(*slot), {}, row.before);
  row.Keep(row.write | SlotSet::Of(*slot));
  NoteMended(row, *slot);
  return true;
}

void RowSync::NoteScrubbed(SyncAction action, const BatchRow& row) {
  backlog_.Erase(row.row, row.write);
  const bool impossible = row.plan.method == Method::kImpossible;
  if (Repairs(action) && !impossible && row.facts.unreadable.empty())
    context_.unverified.Erase(Only(row.row));
  if (!impossible && !Withheld(row).empty()) {
    context_.unreadable.Add(row.row);
  } else if (!impossible || row.read_errors == row.log_damage) {
    context_.unreadable.Erase(row.row);
  }
}

bool RowSync::MayPass(const BatchRow& row) const {
  const Outlook outlook = context_.unreadable.OutlookOf(row.row);
  return outlook == Outlook::kMayPass || outlook == Outlook::kDeviceSilent;
}

bool RowSync::ShouldWait(RowBatch& batch) const {
  int put_off = 0;
  for (const BatchRow& row : batch.rows()) {
    if (row.plan.method != Method::kImpossible || row.read_errors.empty() ||
        !MayPass(row))
      continue;
    if (context_.unreadable.OutlookOf(row.row) == Outlook::kDeviceSilent ||
        ++put_off > kMostRowsPutOff) {
      return true;
    }
  }
  return false;
}

SlotSet RowSync::Withheld(const BatchRow& row) const {
  return journal_.MayOutdateParity(row.row) ? row.roles.parity() : SlotSet();
}

void RowSync::NoteSuspect(const BatchRow& row, int slot) {
  const ComponentPtr& member = roster_.Holder(slot);
  if (!member || ++member->standing.blocks_suspected > kMostNotices) return;
  context_.notice(absl::StrCat(
      member->name(), " is suspected of a wrong block at sector ",
      member->OffsetOf(row.row) / io::kSectorSize, ", which is byte ",
      context_.geometry.PageAt(row.cell(slot)).value() * kPageSize,
      " of the array; the block is left as it is"));
}

void RowSync::NoteMended(const BatchRow& row, int slot) {
  const ComponentPtr& member = roster_.Holder(slot);
  if (!member || ++member->standing.blocks_mended > kMostNotices) return;
  context_.notice(absl::StrCat(member->name(), " held a wrong block at sector ",
                               member->OffsetOf(row.row) / io::kSectorSize,
                               ", which is mended from the other members"));
}

}  // namespace nbdraid::raid
