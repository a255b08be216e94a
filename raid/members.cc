#include "raid/members.h"

#include <algorithm>
#include <utility>

#include "absl/container/inlined_vector.h"
#include "io/status_macros.h"
#include "raid/parity.h"

namespace nbdraid::raid {
namespace {

using io::kPageSize;
using io::Task;

// Calls `visit` with each longest run of neighbouring rows to which `kind`
// gives the same value, other than 0.
template <typename Kind, typename Visit>
void ForEachRun(std::span<BatchRow> rows, Kind kind, Visit visit) {
  while (!rows.empty()) {
    const int first = kind(rows[0]);
    size_t length = 1;
    while (length < rows.size() && rows[length].row == rows[0].row + length &&
           kind(rows[length]) == first) {
      ++length;
    }
    if (first != 0) visit(rows.first(length));
    rows = rows.subspan(length);
  }
}

bool FailsIn(const UnreadableRows& unreadable, RowRange rows, int slot) {
  return std::any_of(
      unreadable.rows().lower_bound(rows.begin),
      unreadable.rows().lower_bound(rows.end),
      [&](const auto& one) { return one.second.slots.contains(slot); });
}

RowRange RangeOf(std::span<const BatchRow> rows) {
  return {.begin = rows.front().row, .end = rows.back().row + 1};
}

}  // namespace

Task<absl::Status> Members::Fetch(RowBatch& batch) {
  io::TaskGroup reads(context_.loop);
  while (!roster_.failed() && Plan(batch)) {
    for (BatchRow& row : batch.rows()) {
      for (const int slot : row.plan.read) {
        if (!row.before[slot]) row.before[slot] = Page::Allocate();
      }
      const SlotSet pending = row.plan.read & backlog_.SlotsOf(row);
      row.plan.read = row.plan.read - pending;
      for (const int slot : pending) reads.Spawn(ReadFromBacklog(slot, row));
    }
    for (int slot = 0; slot < context_.geometry.members; ++slot) {
      ForEachRun(
          batch.rows(),
          [&](const BatchRow& row) {
            return row.plan.read.contains(slot) ? 1 : 0;
          },
          [&](std::span<BatchRow> run) { reads.Spawn(ReadRun(slot, run)); });
    }
    CO_RETURN_IF_ERROR(co_await reads.Join());
  }
  CO_RETURN_IF_ERROR(roster_.Health());
  bool had_errors = false;
  for (BatchRow& row : batch.rows()) {
    had_errors |= !row.read_errors.empty();
    if (row.plan.recover) Complete(row);
    context_.unreadable.NoteGood(Only(row.row), row.facts.known);
  }
  if (!had_errors) co_return absl::OkStatus();
  if (context_.geometry.level != Level::kPlain) co_await NoteUnreadable(batch);
  if (!context_.read_only) co_await Rewrite(batch);
  co_return absl::OkStatus();
}

Task<absl::Status> Members::Write(RowBatch& batch) {
  CO_RETURN_IF_ERROR(co_await recorder_.Record());
  co_return co_await WriteTo(roster_.Writable(), batch);
}

Task<absl::Status> Members::WriteTo(std::vector<ComponentPtr> targets,
                                    RowBatch& batch) {
  CO_RETURN_IF_ERROR(roster_.Health());
  io::TaskGroup writes(context_.loop);
  for (const ComponentPtr& member : targets) {
    const int slot = member->standing.slot;
    const auto kind = [&](const BatchRow& row) {
      if (!row.write.contains(slot)) return 0;
      return row.after[slot].is_hole() ? 1 : 2;
    };
    ForEachRun(batch.rows(), kind, [&](std::span<BatchRow> run) {
      writes.Spawn(run[0].after[slot].is_hole()
                       ? ZeroRun(member, RangeOf(run), true)
                       : WriteRun(member, slot, run));
    });
  }
  co_return co_await Settle(writes);
}

Task<absl::Status> Members::Zero(std::vector<ComponentPtr> targets,
                                 RowRange rows, bool may_deallocate) {
  CO_RETURN_IF_ERROR(roster_.Health());
  io::TaskGroup writes(context_.loop);
  for (const ComponentPtr& member : targets)
    writes.Spawn(ZeroRun(member, rows, may_deallocate));
  co_return co_await Settle(writes);
}

Task<absl::Status> Members::Flush() {
  io::TaskGroup flushes(context_.loop);
  for (const ComponentPtr& member : roster_.Writable())
    flushes.Spawn(FlushOrFail(member));
  co_return co_await Settle(flushes);
}

SlotSet Members::Unreadable(const BatchRow& row) const {
  const SlotSet unreadable = roster_.Unreadable(row.row);
  if (unreadable.empty() || backlog_.empty()) return unreadable;
  return (unreadable - (backlog_.SlotsOf(row) & row.roles.data)) |
         roster_.Missing(row.row);
}

bool Members::DisownParity(const BatchRow& row) {
  bool listed = true;
  for (const ComponentPtr& member : roster_.Writable()) {
    if (row.roles.parity().contains(member->standing.slot))
      listed &= roster_.MarkBad(*member, row.row);
  }
  return listed;
}

Task<Members::Survey> Members::Describe(RowRange rows) {
  Survey zeros{.end = backlog_.FirstIn(rows), .zero = true, .hole = true};
  if (roster_.degraded() > 0 && context_.unsynced.suspect()) {
    zeros.end =
        context_.unsynced.FirstIn({.begin = rows.begin, .end = zeros.end});
  }
  for (const ComponentPtr& member : roster_.WithRole(DeviceRole::kActive)) {
    zeros.end =
        member->bad_blocks.FirstIn({.begin = rows.begin, .end = zeros.end});
    if (zeros.end == rows.begin) break;
    const absl::StatusOr<io::Extent> extent = co_await member->Describe(
        member->OffsetOf(rows.begin), (zeros.end - rows.begin) * kPageSize);
    if (!extent.ok()) co_return Survey{.end = rows.end};
    if (!extent->zero) {
      co_return Survey{.end = rows.begin +
                              io::DivideUp(extent->length, kPageSize)};
    }
    zeros.end = rows.begin + extent->length / kPageSize;
    zeros.hole &= extent->hole;
  }
  co_return zeros.end == rows.begin || roster_.failed()
      ? Survey{.end = rows.begin + 1}
      : zeros;
}

bool Members::Plan(RowBatch& batch) {
  bool must_read = false;
  for (BatchRow& row : batch.rows()) {
    row.facts.unreadable = Unreadable(row) | row.read_errors;
    row.facts.trust = context_.unsynced.TrustOf(row.row);
    row.plan = PlanRow(row.roles, row.facts);
    must_read |= !row.plan.read.empty();
  }
  return must_read;
}

Task<> Members::ReadRun(int slot, std::span<BatchRow> rows) {
  const ComponentPtr member = roster_.Holder(slot);
  // It may have failed since the plan was made, and the next plan will know.
  if (!roster_.CanRead(slot, RangeOf(rows))) co_return;
  absl::InlinedVector<io::Bytes, 4> pieces;
  for (const BatchRow& row : rows)
    io::AppendPiece(pieces, row.before[slot].bytes());
  const absl::Status status =
      co_await member->ReadV(member->OffsetOf(rows[0].row), pieces);
  if (status.ok()) {
    for (BatchRow& row : rows) row.facts.known.insert(slot);
    co_return;
  }
  // A row that is tried again is no news. And a member is not replaced while it
  // may have the only copy of a block, which its replacement could not get.
  const bool known = FailsIn(context_.unreadable, RangeOf(rows), slot);
  if ((!known || absl::IsUnavailable(status)) &&
      roster_.NoteReadError(*member, status) &&
      !FailsIn(context_.unreadable, {.end = Row(context_.geometry.rows)},
               slot)) {
    roster_.AskForReplacement(*member, status);
  }
  // One bad sector should cost one block.
  for (BatchRow& row : rows) {
    if (!member->standing.failure.empty()) co_return;
    const bool read =
        rows.size() > 1 && (co_await member->Read(member->OffsetOf(row.row),
                                                  row.before[slot].bytes()))
                               .ok();
    (read ? row.facts.known : row.read_errors).insert(slot);
  }
}

Task<> Members::ReadFromBacklog(int slot, BatchRow& row) {
  const absl::Status status =
      co_await backlog_.Read(row.cell(slot), row.before[slot].bytes());
  (status.ok() ? row.facts.known : row.read_errors).insert(slot);
  if (!status.ok()) row.log_errors.insert(slot);
  if (absl::IsUnavailable(status) && !context_.read_only)
    backlog_.FailLog(status);
  if (absl::IsDataLoss(status)) row.log_damage.insert(slot);
}

void Members::Complete(BatchRow& row) const {
  SlotSet needed = row.roles.data | row.facts.wanted | row.read_errors;
  if (row.plan.method == Method::kReadModifyWrite) needed |= row.roles.parity();
  Recover(row.roles, row.facts.known, needed, row.before);
  if (row.plan.confirm) {
    std::vector<Page> computed(context_.geometry.members);
    ComputeParity(row.roles, row.before, computed);
    if (!Mismatches(row.roles.parity(), row.before, computed).empty()) {
      row.plan = {.method = Method::kImpossible};
      return;
    }
  }
  row.facts.known |= needed;
}

Task<> Members::NoteUnreadable(RowBatch& batch) {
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
    const ComponentPtr member = roster_.Holder(slot);
    if (member && !co_await member->Answers()) silent.insert(slot);
  }
  const bool log_is_silent = log && !co_await backlog_.LogAnswers();
  for (const BatchRow& row : batch.rows()) {
    const SlotSet slots = failing(row);
    if (slots.empty()) continue;
    const bool answers = ((slots - row.log_errors) & silent).empty() &&
                         (!log_is_silent || (slots & row.log_errors).empty());
    context_.unreadable.NoteFailure(row.row, slots, answers,
                                    context_.loop.Now());
  }
  context_.changed.NotifyAll();
}

Task<> Members::Rewrite(RowBatch& batch) {
  for (BatchRow& row : batch.rows()) {
    const SlotSet overwritten = row.facts.fresh.empty()
                                    ? SlotSet()
                                    : row.facts.fresh | row.roles.parity();
    row.Keep((row.read_errors & row.facts.known) - overwritten);
  }
  // The caller has its data, whether or not this works.
  (co_await Write(batch)).IgnoreError();
  for (BatchRow& row : batch.rows()) row.write = {};
}

Task<absl::Status> Members::WriteRun(ComponentPtr member, int slot,
                                     std::span<BatchRow> rows) {
  absl::InlinedVector<io::ConstBytes, 4> pieces;
  for (const BatchRow& row : rows)
    io::AppendPiece(pieces, row.after[slot].bytes());
  absl::Status status = co_await member->WriteV(
      member->OffsetOf(rows[0].row), pieces, io::Durability::kVolatile);
  co_return co_await AfterWrite(*member, RangeOf(rows), std::move(status));
}

Task<absl::Status> Members::ZeroRun(ComponentPtr member, RowRange rows,
                                    bool may_deallocate) {
  absl::Status status = co_await member->Zero(
      member->OffsetOf(rows.begin), rows.size() * kPageSize,
      {.may_deallocate = may_deallocate});
  co_return co_await AfterWrite(*member, rows, std::move(status));
}

Task<absl::Status> Members::AfterWrite(Component& member, RowRange rows,
                                       absl::Status status) {
  if (absl::IsResourceExhausted(status)) co_return About(member, status);
  if (status.ok() && member.bad_blocks.FirstIn(rows) != rows.end) {
    // A block leaves the list only once it is durably good.
    status = co_await member.Flush();
    if (status.ok()) roster_.MarkGood(member, rows);
  }
  if (status.ok()) {
    context_.unreadable.NoteGood(rows, SlotSet::Of(member.standing.slot));
  } else {
    roster_.Fail(member, status);
  }
  co_return absl::OkStatus();
}

Task<> Members::FlushOrFail(ComponentPtr component) {
  const absl::Status status = co_await component->Flush();
  if (!status.ok()) roster_.Fail(*component, status);
}

Task<absl::Status> Members::Settle(io::TaskGroup& requests) {
  const absl::Status status = co_await requests.Join();
  CO_RETURN_IF_ERROR(roster_.Health());
  if (recorder_.has_changes()) CO_RETURN_IF_ERROR(co_await recorder_.Record());
  co_return status;
}

}  // namespace nbdraid::raid
