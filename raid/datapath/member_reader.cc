#include "raid/datapath/member_reader.h"

#include <algorithm>
#include <cstddef>
#include <vector>

#include "absl/container/inlined_vector.h"
#include "io/block_device.h"
#include "io/buffer.h"
#include "io/status_macros.h"
#include "io/sync.h"
#include "raid/state/array_device.h"
#include "raid/state/torn_rows.h"
#include "raid/stripe/geometry.h"
#include "raid/stripe/page.h"
#include "raid/stripe/parity.h"
#include "raid/stripe/plan.h"

namespace nbdraid::raid {
namespace {

using io::Task;

// A page that is wanted has its place already, and others may be shared.
void TakeForZeros(BatchRow& row, SlotSet slots) {
  for (const int slot : slots) {
    if (row.before[slot] && row.facts.wanted.contains(slot)) {
      std::ranges::fill(row.before[slot].bytes(), std::byte{0});
    } else {
      row.before[slot] = Page::Zeros().Owned();
    }
  }
  row.facts.known |= slots;
}

}  // namespace

Task<absl::Status> MemberReader::Fetch(RowBatch& batch) {
  io::TaskGroup reads(env_.loop);
  while (!table_.failed() && Plan(batch)) {
    for (BatchRow& row : batch.rows()) {
      for (const int slot : row.plan.read) {
        if (!row.before[slot]) row.before[slot] = Page::Allocate();
      }
      const SlotSet pending = row.plan.read & pending_.SlotsOf(row);
      row.plan.read = row.plan.read - pending;
      for (const int slot : pending) reads.Spawn(ReadPending(slot, row));
    }
    for (int slot = 0; slot < env_.map.members(); ++slot) {
      ForEachRun(
          batch.rows(),
          [&](const BatchRow& row) {
            return row.plan.read.contains(slot) ? 1 : 0;
          },
          [&](std::span<BatchRow> run) { reads.Spawn(ReadRun(slot, run)); });
    }
    CO_RETURN_IF_ERROR(co_await reads.Join());
  }
  CO_RETURN_IF_ERROR(table_.Health());
  bool had_errors = false;
  for (BatchRow& row : batch.rows()) {
    had_errors |= !row.read_errors.empty();
    if (row.plan.recover) Complete(row);
    errors_.rows().NoteGood(Only(row.row), row.facts.known);
  }
  if (!had_errors) co_return absl::OkStatus();
  co_await errors_.NoteUnreadable(batch);
  if (!run_.read_only()) co_await Rewrite(batch);
  co_return absl::OkStatus();
}

SlotSet MemberReader::Unreadable(const BatchRow& row) const {
  const SlotSet unreadable = table_.Unreadable(row.row);
  if (unreadable.empty() || pending_.empty()) return unreadable;
  return (unreadable - (pending_.SlotsOf(row) & row.roles.data)) |
         table_.Missing(row.row);
}

bool MemberReader::Plan(RowBatch& batch) {
  bool must_read = false;
  for (BatchRow& row : batch.rows()) {
    row.facts.unreadable = Unreadable(row) | row.read_errors;
    row.facts.trust = marks_.unsynced().TrustOf(row.row);
    if (marks_.blank().contains(row.row)) TakeForZeros(row, table_.slots());
    if (marks_.torn().free.contains(row.row) && !marks_.torn().IsNoted(row.row))
      TakeForZeros(row, row.facts.unreadable & row.roles.data);
    row.plan = PlanRow(row.roles, row.facts);
    must_read |= !row.plan.read.empty();
  }
  return must_read;
}

Task<> MemberReader::ReadRun(int slot, std::span<BatchRow> rows) {
  const ArrayDevicePtr member = table_.Holder(slot);
  // It may have failed since the plan was made, and the next plan will know.
  if (!table_.CanRead(slot, RangeOf(rows))) co_return;
  absl::InlinedVector<io::Bytes, 4> pieces;
  for (const BatchRow& row : rows)
    io::AppendPiece(pieces, row.before[slot].bytes());
  const absl::Status status =
      co_await member->ReadV(member->OffsetOf(rows[0].row), pieces);
  if (status.ok()) {
    for (BatchRow& row : rows) row.facts.known.insert(slot);
    co_return;
  }
  errors_.NoteMemberError(*member, slot, RangeOf(rows), status);
  // One bad sector should cost one block.
  for (BatchRow& row : rows) {
    if (!member->state.failure.empty()) co_return;
    const bool read =
        rows.size() > 1 && (co_await member->Read(member->OffsetOf(row.row),
                                                  row.before[slot].bytes()))
                               .ok();
    (read ? row.facts.known : row.read_errors).insert(slot);
  }
}

Task<> MemberReader::ReadPending(int slot, BatchRow& row) {
  const absl::Status status =
      co_await pending_.Read(row.cell(slot), row.before[slot].bytes());
  (status.ok() ? row.facts.known : row.read_errors).insert(slot);
  if (!status.ok()) row.log_errors.insert(slot);

  if (absl::IsDataLoss(status)) row.log_damage.insert(slot);
}

void MemberReader::Complete(BatchRow& row) const {
  SlotSet needed = row.roles.data | row.facts.wanted | row.read_errors;
  if (row.plan.method == Method::kReadModifyWrite) needed |= row.roles.parity();
  const SlotSet recovered = row.roles.data - row.facts.known;
  Recover(row.roles, row.facts.known, needed, row.before);
  if (row.plan.confirm) {
    std::vector<Page> computed(env_.map.members());
    ComputeParity(row.roles, row.before, computed);
    if (!Mismatches(row.roles.parity(), row.before, computed).empty()) {
      row.plan = {.method = Method::kImpossible};
      return;
    }
  }
  row.facts.known |= needed;
  if (marks_.torn().contains(row.row)) VerifyIfTorn(row, recovered);
}

void MemberReader::VerifyIfTorn(BatchRow& row, SlotSet recovered) const {
  const TornRows& torn = marks_.torn();
  for (const int slot : recovered) {
    if (torn.Verifies(row.cell(slot), row.before[slot])) continue;
    if (torn.free.contains(row.row)) {
      TakeForZeros(row, SlotSet::Of(slot));
    } else {
      row.plan = {.method = Method::kImpossible};
      row.facts.known.erase(slot);
    }
  }
}

Task<> MemberReader::Rewrite(RowBatch& batch) {
  for (BatchRow& row : batch.rows()) {
    const SlotSet overwritten = row.facts.fresh.empty()
                                    ? SlotSet()
                                    : row.facts.fresh | row.roles.parity();
    // What the log failed to give is still pending, and its replay writes it.
    row.Keep((row.read_errors & row.facts.known) - row.log_errors -
             overwritten);
  }
  // The caller has its data, whether or not this works.
  (co_await writer_.Write(batch)).IgnoreError();
  for (BatchRow& row : batch.rows()) row.write = {};
}

}  // namespace nbdraid::raid
