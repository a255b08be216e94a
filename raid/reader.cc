#include "raid/reader.h"

#include <algorithm>
#include <cstring>
#include <utility>

#include "absl/container/inlined_vector.h"
#include "io/status_macros.h"

namespace nbdraid::raid {
namespace {

using io::kPageSize;
using io::Task;

// The part of `run` in these rows, which may be empty.
Run Clip(const Run& run, RowRange rows) {
  const Row begin = std::max(rows.begin, run.first.row);
  const Row end = std::max(begin, std::min(rows.end, run.rows().end));
  return {.page = run.page + (begin - run.first.row),
          .first = {.row = begin, .slot = run.first.slot},
          .pages = end - begin};
}

struct BytesOfRun {
  Run run;
  uint64_t skip;
  uint64_t size;
};

absl::InlinedVector<BytesOfRun, 20> Cut(const Geometry& geometry,
                                        uint64_t offset, uint64_t length) {
  const uint64_t end = offset + length;
  const ArrayPage first(offset / kPageSize);
  absl::InlinedVector<BytesOfRun, 20> parts;
  for (const Run& run :
       geometry.Split(first, io::DivideUp(end, kPageSize) - first.value())) {
    const uint64_t start = run.page.value() * kPageSize;
    const uint64_t from = std::max(offset, start);
    parts.push_back(
        {.run = run,
         .skip = from - start,
         .size = std::min(end, start + run.pages * kPageSize) - from});
  }
  return parts;
}

}  // namespace

Task<absl::Status> Reader::Read(ArrayPage first, io::Bytes memory) {
  const Destination to{.first = first, .memory = memory};
  Runs runs = context_.geometry.Split(first, memory.size() / kPageSize);
  CO_RETURN_IF_ERROR(CheckNotLost(runs));
  if (dirty_.index().empty())
    co_return co_await ReadMembers(std::move(runs), to);
  io::TaskGroup reads(context_.loop);
  runs = TakeDirty(runs, to, reads);
  if (!runs.empty()) reads.Spawn(ReadMembers(std::move(runs), to));
  co_return co_await reads.Join();
}

Task<absl::Status> Reader::ReadForUpdate(ArrayPage page, io::Bytes memory) {
  const Cell cell = context_.geometry.Locate(page);
  // The cache may hold what a member has in place of a lost page.
  if (const Page cached = cache_.Find(cell, StripeCache::State::kClean);
      cached && !dirty_.AnyLost()) {
    std::memcpy(memory.data(), cached.data(), kPageSize);
    co_return absl::OkStatus();
  }
  CO_RETURN_IF_ERROR(co_await Read(page, memory));
  // What was recovered from unsynced parity changes as its row is written.
  const bool settled =
      roster_.CanRead(cell.slot, Only(cell.row)) && !dirty_.index().Find(cell);
  if (settled)
    cache_.Put(cell, Page::View(memory.data()), StripeCache::State::kClean);
  co_return absl::OkStatus();
}

bool Reader::Locate(uint64_t offset, uint64_t length,
                    std::vector<io::FileRange>& ranges) {
  const size_t found_before = ranges.size();
  for (const auto& [run, skip, size] : Cut(context_.geometry, offset, length)) {
    const ComponentPtr& member = roster_.Holder(run.first.slot);
    if (!IsOnItsMember(run) || dirty_.AnyLostIn(run) ||
        !dirty_.index().In(run.rows()).empty() ||
        !member->Locate(member->OffsetOf(run.first.row) + skip, size, ranges)) {
      ranges.resize(found_before);
      return false;
    }
  }
  return true;
}

void Reader::NoteSent(uint64_t offset, uint64_t length) {
  for (const auto& [run, skip, size] : Cut(context_.geometry, offset, length)) {
    const ComponentPtr& member = roster_.Holder(run.first.slot);
    member->NoteSent(member->OffsetOf(run.first.row) + skip, size);
  }
}

absl::Status Reader::CheckNotLost(const Runs& runs) const {
  for (const Run& run : runs) {
    if (dirty_.AnyLostIn(run)) {
      return absl::DataLossError("this data was lost with the journal");
    }
  }
  return absl::OkStatus();
}

Runs Reader::TakeDirty(const Runs& runs, Destination to, io::TaskGroup& reads) {
  Runs clean;
  for (Run rest : runs) {
    for (const auto& [key, ref] : dirty_.index().In(rest.rows())) {
      if (key.slot() != rest.first.slot) continue;
      const Run before = Clip(rest, {.end = key.row()});
      if (before.pages > 0) clean.push_back(before);
      ++context_.counters.read_hits;
      reads.Spawn(ReadDirty(Clip(rest, Only(key.row())), to));
      rest = Clip(rest, {.begin = key.row() + 1, .end = rest.rows().end});
    }
    if (rest.pages > 0) clean.push_back(rest);
  }
  return clean;
}

Task<absl::Status> Reader::ReadDirty(Run one, Destination to) {
  Page page = Page::View(to.Of(one.page, 1).data());
  if ((co_await dirty_.Read(one.first, page)).ok()) co_return absl::OkStatus();
  // The error may pass, or a drain may have got the page out before it.
  {
    const io::RangeLock::Claim lock =
        co_await context_.LockRows(one.rows(), io::RangeLock::Mode::kShared);
    if (dirty_.index().Find(one.first)) {
      const absl::Status status = co_await dirty_.Read(one.first, page);
      // The rest must leave the log while it can.
      const bool lasting =
          absl::IsDataLoss(status) || absl::IsUnavailable(status);
      if (lasting && !context_.read_only) journal_.Fail(status);
      co_return status;
    }
  }
  const Runs runs = {one};
  CO_RETURN_IF_ERROR(CheckNotLost(runs));
  co_return co_await ReadMembers(runs, to);
}

Task<absl::Status> Reader::ReadMembers(Runs runs, Destination to) {
  context_.last_request_on_members = context_.last_request;
  io::TaskGroup reads(context_.loop);
  if (std::ranges::all_of(runs,
                          [&](const Run& run) { return IsOnItsMember(run); })) {
    std::sort(runs.begin(), runs.end(), [](const Run& a, const Run& b) {
      return std::pair(a.first.slot, a.page) < std::pair(b.first.slot, b.page);
    });
    for (std::span<const Run> rest = runs; !rest.empty();) {
      size_t count = 1;
      while (count < rest.size() &&
             rest[count].first == Cell{.row = rest[count - 1].rows().end,
                                       .slot = rest[0].first.slot}) {
        ++count;
      }
      reads.Spawn(ReadNeighbours(rest.first(count), to));
      rest = rest.subspan(count);
    }
    if ((co_await reads.Join()).ok()) co_return absl::OkStatus();
  }
  for (const RowRange rows : RowsOf(runs, context_.batch_rows()))
    reads.Spawn(ReadRows(rows, runs, to));
  co_return co_await reads.Join();
}

bool Reader::IsOnItsMember(const Run& run) const {
  return roster_.CanRead(run.first.slot, run.rows()) &&
         backlog_.FirstIn(run.rows()) == run.rows().end;
}

Task<absl::Status> Reader::ReadNeighbours(std::span<const Run> runs,
                                          Destination to) {
  const ComponentPtr member = roster_.Holder(runs[0].first.slot);
  absl::InlinedVector<io::Bytes, 4> pieces;
  for (const Run& run : runs)
    io::AppendPiece(pieces, to.Of(run.page, run.pages));
  co_return co_await member->ReadV(member->OffsetOf(runs[0].first.row), pieces);
}

Task<absl::Status> Reader::ReadRows(RowRange rows, const Runs& runs,
                                    Destination to) {
  const io::Semaphore::Permit memory =
      co_await context_.memory.Acquire(rows.size() * context_.geometry.members);
  const io::RangeLock::Claim lock =
      co_await context_.LockRows(rows, io::RangeLock::Mode::kShared);
  RowBatch batch(context_.geometry, rows);
  for (const Run& whole : runs) {
    const Run run = Clip(whole, rows);
    for (uint64_t i = 0; i < run.pages; ++i) {
      BatchRow& row = batch.rows()[run.first.row + i - rows.begin];
      row.before[run.first.slot] = Page::View(to.Of(run.page + i, 1).data());
      row.facts.wanted.insert(run.first.slot);
    }
  }
  CO_RETURN_IF_ERROR(co_await members_.Fetch(batch));
  for (const BatchRow& row : batch.rows()) {
    if (row.plan.method == Method::kImpossible) {
      co_return absl::DataLossError(
          "a block is unreadable, and cannot be recovered from parity");
    }
  }
  // The page of a replay that failed may have been lost while we waited.
  co_return CheckNotLost(runs);
}

}  // namespace nbdraid::raid
