#include "raid/committer.h"

#include <algorithm>
#include <bit>
#include <vector>

#include "io/status_macros.h"
#include "raid/parity.h"

namespace nbdraid::raid {
namespace {

using io::Task;

constexpr size_t kMostCellsTogether = 48;

journal::Item ParityItem(const BatchRow& row) {
  const StripeRoles& roles = row.roles;
  return {.entry = {.type = journal::EntryType::kParity,
                    .page_count = static_cast<uint8_t>(roles.parity().size()),
                    .sector = row.row.value() * kSectorsPerPage},
          .content = {row.after[roles.p].data(),
                      roles.q < 0 ? nullptr : row.after[roles.q].data()}};
}

absl::Status Unreadable(RowBatch& batch) {
  if (std::ranges::any_of(batch.rows(), [](const BatchRow& row) {
        return !row.log_errors.empty();
      }))
    return absl::AbortedError(
        "the journal does not give back data that only it has");
  return absl::AbortedError(
      "too many blocks of a row are unreadable to write it");
}

bool AllHoles(const BatchRow& row) {
  for (const int slot : row.roles.data) {
    if (!row.after[slot].is_hole()) return false;
  }
  return true;
}

}  // namespace

Task<absl::Status> Committer::Commit(RowBatch& batch, Options options) {
  CO_RETURN_IF_ERROR(co_await AddDirtyPages(batch));
  bool all_rows = std::ranges::all_of(
      batch.rows(), [](const BatchRow& row) { return row.log_errors.empty(); });
  if (!all_rows)
    CO_RETURN_IF_ERROR(co_await HandleLogErrors(batch, options.last_resort));
  for (BatchRow& row : batch.rows()) AddCachedPages(row);
  CO_RETURN_IF_ERROR(co_await members_.Fetch(batch));
  for (BatchRow& row : batch.rows())
    all_rows &= AddParity(row, options.last_resort);
  CO_RETURN_IF_ERROR(
      co_await (options.logged ? WriteLogged(batch) : WriteUnlogged(batch)));
  co_return all_rows ? absl::OkStatus() : Unreadable(batch);
}

Task<absl::Status> Committer::Replay(RowBatch& batch, Options options) {
  // A slot that cannot be read gets its content from a rebuild or a repair.
  for (BatchRow& row : batch.rows())
    row.facts.wanted = backlog_.SlotsOf(row) - members_.Unreadable(row);
  CO_RETURN_IF_ERROR(co_await members_.Fetch(batch));
  std::vector<const BatchRow*> replayed;
  for (BatchRow& row : batch.rows()) {
    if (row.plan.method == Method::kImpossible) {
      if (!MayGiveUp(row, options.last_resort)) continue;
      GiveUpBacklog(row);
    }
    row.Keep(row.facts.wanted & row.facts.known);
    replayed.push_back(&row);
  }
  if (replayed.empty()) co_return Unreadable(batch);
  const std::span<const RowRange> unguarded =
      journal_.working() ? std::span<const RowRange>() : batch.ranges();
  absl::Status status;
  if (!unguarded.empty()) status = co_await intent_.Begin(unguarded);
  if (status.ok()) status = co_await members_.Write(batch);
  if (!unguarded.empty()) intent_.End(unguarded);
  backlog_.set_replay_lacks_space(absl::IsResourceExhausted(status));
  CO_RETURN_IF_ERROR(status);
  for (const BatchRow* row : replayed)
    backlog_.Erase(row->row, backlog_.SlotsOf(*row));
  co_return replayed.size() == batch.rows().size() ? absl::OkStatus()
                                                   : Unreadable(batch);
}

// For a row that Fetch found impossible.
bool Committer::MayGiveUp(const BatchRow& row, bool last_resort) const {
  const SlotSet may_pass = row.read_errors - row.log_damage;
  const SlotSet in_log = may_pass & row.log_errors;
  if (may_pass.empty() || (!in_log.empty() && journal_.given_up())) return true;
  if (!in_log.empty() && journal_.dropped_out()) return false;
  return last_resort && context_.unreadable.OutlookOf(row.row) ==
                            UnreadableRows::Outlook::kHasLasted;
}

void Committer::GiveUpBacklog(const BatchRow& row) {
  context_.unsynced.Add(row.row, Trust::kSuspect);
  recorder_.Set(&Marks::resync_from, context_.unsynced.from());
  for (const int slot : row.roles.data & row.facts.unreadable) {
    if (!dirty_.index().Find(row.cell(slot))) dirty_.Lose(row.cell(slot));
  }
  journal_.Fail(absl::DataLossError("it cannot give back a row that it holds"));
}

Task<absl::Status> Committer::AddDirtyPages(RowBatch& batch) {
  if (dirty_.index().empty()) co_return absl::OkStatus();
  for (const RowRange rows : batch.ranges()) {
    for (const auto& [key, ref] : dirty_.index().In(rows)) {
      BatchRow& row = batch[key.row()];
      if (!row.facts.fresh.contains(key.slot())) row.logged.insert(key.slot());
    }
  }
  io::TaskGroup reads(context_.loop);
  for (BatchRow& row : batch.rows()) {
    row.facts.fresh |= row.logged;
    for (const int slot : row.logged) reads.Spawn(ReadDirtyPage(row, slot));
  }
  co_return co_await reads.Join();
}

Task<absl::Status> Committer::ReadDirtyPage(BatchRow& row, int slot) {
  absl::Status status = co_await dirty_.Read(row.cell(slot), row.after[slot]);
  if (!status.ok())
    status = co_await dirty_.Read(row.cell(slot), row.after[slot]);
  if (status.ok()) {
    unreadable_in_log_.NoteGood(Only(row.row), SlotSet::Of(slot));
  } else if (absl::IsDataLoss(status) || journal_.given_up()) {
    dirty_.Lose(row.cell(slot));
    journal_.Fail(status);
    co_return absl::DataLossError(status.message());
  } else {
    if (absl::IsUnavailable(status)) journal_.Fail(status);
    row.log_errors.insert(slot);
  }
  co_return absl::OkStatus();
}

Task<absl::Status> Committer::HandleLogErrors(RowBatch& batch,
                                              bool last_resort) {
  if (journal_.dropped_out()) co_return JournalFailed();
  const bool answers = co_await journal_.Answers();
  absl::Status status;
  for (BatchRow& row : batch.rows()) {
    if (row.log_errors.empty()) continue;
    unreadable_in_log_.NoteFailure(row.row, row.log_errors, answers,
                                   context_.loop.Now());
    if (last_resort && unreadable_in_log_.OutlookOf(row.row) ==
                           UnreadableRows::Outlook::kHasLasted) {
      for (const int slot : row.log_errors) dirty_.Lose(row.cell(slot));
      unreadable_in_log_.Erase(row.row);
      status = absl::DataLossError("a page in the journal stays unreadable");
    }
    row.facts.fresh = {};
  }
  if (!status.ok()) journal_.Fail(status);
  co_return status;
}

void Committer::AddCachedPages(BatchRow& row) {
  if (row.facts.fresh.empty() || row.facts.fresh == row.roles.data) return;
  for (const int slot : row.roles.data | row.roles.parity()) {
    row.before[slot] = cache_.Find(row.cell(slot), StripeCache::State::kClean);
    if (row.before[slot]) row.facts.known.insert(slot);
  }
}

bool Committer::AddParity(BatchRow& row, bool last_resort) {
  Counters& counters = context_.counters;
  const SlotSet fresh = row.facts.fresh;
  switch (row.plan.method) {
    case Method::kRead:
      return true;
    case Method::kImpossible:
      if (!MayGoWithoutParity(row, last_resort) || !members_.DisownParity(row))
        return false;
      row.write = fresh;
      return true;
    case Method::kReadModifyWrite:
      ++counters.read_modify_write_rows;
      UpdateParity(row.roles, fresh, row.before, row.after);
      if (row.roles.q >= 0) {
        context_.unverified.Add(Only(row.row));
        recorder_.Set(&Marks::parity_verified, false);
      }
      break;
    case Method::kFullStripe:
    case Method::kReconstructWrite:
      ++(fresh == row.roles.data ? counters.full_stripe_rows
                                 : counters.reconstruct_write_rows);
      for (const int slot : row.roles.data - fresh)
        row.after[slot] = row.before[slot];
      if (AllHoles(row)) {
        for (const int slot : row.roles.parity())
          row.after[slot] = Page::Hole();
      } else {
        ComputeParity(row.roles, row.after, row.after);
      }
      break;
  }
  row.write = fresh | row.roles.parity();
  return true;
}

bool Committer::MayGoWithoutParity(const BatchRow& row,
                                   bool last_resort) const {
  if (row.facts.trust == Trust::kSuspect) return false;
  // A read error may pass, and then the old parity is the only copy of
  // something. Data for a missing member has nowhere to go but the parity. In
  // the end either costs its block, or it would keep the log from ever moving
  // on.
  if (!row.read_errors.empty()) return last_resort && MayGiveUp(row, true);
  return last_resort || (row.facts.fresh & roster_.Missing(row.row)).empty();
}

// A few rows at a time, data by slot and then parity, so that pages which
// follow each other in memory do so in the log. Only a few, since a cut may
// part data from its parity, and Linux needs room to log that again.
std::vector<journal::Item> Committer::ItemsToLog(RowBatch& batch) const {
  const Geometry& geometry = context_.geometry;
  const size_t most_rows = std::bit_floor(
      std::max<size_t>(1, kMostCellsTogether / geometry.members));
  std::vector<journal::Item> items;
  for (std::span<const BatchRow> rest = batch.rows(); !rest.empty();) {
    const std::span<const BatchRow> rows =
        rest.first(std::min(most_rows, rest.size()));
    rest = rest.subspan(rows.size());
    for (int slot = 0; slot < geometry.members; ++slot) {
      for (const BatchRow& row : rows) {
        if (!((row.write & row.facts.fresh) - row.logged).contains(slot))
          continue;
        items.push_back(
            DataItem(geometry.PageAt(row.cell(slot)), row.after[slot].data()));
      }
    }
    for (const BatchRow& row : rows) {
      if (row.write.contains(row.roles.p)) items.push_back(ParityItem(row));
    }
  }
  return items;
}

Task<absl::Status> Committer::WriteLogged(RowBatch& batch) {
  std::vector<journal::Item> items = ItemsToLog(batch);
  CO_RETURN_IF_ERROR(co_await (
      items.empty() ? journal_.Flush()
                    : journal_.Append(items, io::Durability::kDurable)));
  const absl::Status status = co_await WriteMembers(batch);
  for (const journal::Item& item : items) {
    if (item.entry.type == journal::EntryType::kData)
      journal_.Unpin(item.entry.pages[0]);
  }
  co_return status;
}

Task<absl::Status> Committer::WriteUnlogged(RowBatch& batch) {
  absl::Status status = co_await intent_.Begin(batch.ranges());
  if (status.ok()) status = co_await WriteMembers(batch);
  intent_.End(batch.ranges());
  co_return status;
}

Task<absl::Status> Committer::WriteMembers(RowBatch& batch) {
  const absl::Status status = co_await members_.Write(batch);
  if (roster_.failed()) co_return roster_.Health();
  if (!status.ok()) backlog_.Hold(batch);
  for (const BatchRow& row : batch.rows()) {
    if (row.write.empty()) continue;
    if (status.ok()) backlog_.Erase(row.row, row.write);
    if (!dirty_.index().empty()) dirty_.Clean(row.row);
    if (dirty_.AnyLost()) {
      for (const int slot : row.facts.fresh) dirty_.Found(row.cell(slot));
    }
    NoteParity(row);
    UpdateCache(row);
  }
  context_.changed.NotifyAll();
  co_return status;
}

void Committer::NoteParity(const BatchRow& row) {
  const std::shared_ptr<Log>& log = journal_.log();
  if (row.plan.method == Method::kImpossible) {
    if (log) log->without_parity[row.row] = log->space.head();
    return;
  }
  if (log) log->without_parity.erase(row.row);
  if (row.plan.method != Method::kReadModifyWrite)
    context_.unverified.Erase(Only(row.row));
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

}  // namespace nbdraid::raid
