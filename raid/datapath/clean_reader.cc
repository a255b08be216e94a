#include "raid/datapath/clean_reader.h"

#include <algorithm>
#include <cstddef>
#include <utility>

#include "absl/container/inlined_vector.h"
#include "io/block_device.h"
#include "io/range_lock.h"
#include "io/status_macros.h"
#include "io/sync.h"
#include "raid/state/array_device.h"
#include "raid/stripe/page.h"
#include "raid/stripe/plan.h"
#include "raid/stripe/row_batch.h"

namespace nbdraid::raid {
namespace {

using io::Task;

}  // namespace

Task<absl::Status> CleanReader::Read(Runs runs, Destination to) {
  io::TaskGroup reads(env_.loop);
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
  for (const RowRange rows : RowsOf(runs, env_.batch_rows()))
    reads.Spawn(ReadRows(rows, runs, to));
  co_return co_await reads.Join();
}

absl::Status CleanReader::CheckNotLost(const Runs& runs) const {
  for (const Run& run : runs) {
    if (dirty_.AnyLostIn(run)) {
      return absl::DataLossError("this data was lost with the journal");
    }
  }
  return absl::OkStatus();
}

bool CleanReader::IsOnItsMember(const Run& run) const {
  return table_.CanRead(run.first.slot, run.rows()) &&
         pending_.FirstIn(run.rows()) == run.rows().end;
}

Task<absl::Status> CleanReader::ReadNeighbours(std::span<const Run> runs,
                                               Destination to) {
  const ArrayDevicePtr member = table_.Holder(runs[0].first.slot);
  absl::InlinedVector<io::Bytes, 4> pieces;
  for (const Run& run : runs)
    io::AppendPiece(pieces, to.Of(run.page, run.pages));
  co_return co_await member->ReadV(member->OffsetOf(runs[0].first.row), pieces);
}

Task<absl::Status> CleanReader::ReadRows(RowRange rows, const Runs& runs,
                                         Destination to) {
  const io::Semaphore::Permit memory =
      co_await locks_.TakeMemory(rows.size() * env_.map.members());
  const io::RangeLock::Claim lock =
      co_await locks_.LockRows(rows, io::RangeLock::Mode::kShared);
  RowBatch batch(env_.map, rows);
  for (const Run& whole : runs) {
    const Run run = Clip(whole, rows);
    for (uint64_t i = 0; i < run.pages; ++i) {
      BatchRow& row = batch.rows()[run.first.row + i - rows.begin];
      row.before[run.first.slot] = Page::View(to.Of(run.page + i, 1).data());
      row.facts.wanted.insert(run.first.slot);
    }
  }
  CO_RETURN_IF_ERROR(co_await reader_.Fetch(batch));
  for (const BatchRow& row : batch.rows()) {
    if (row.plan.method == Method::kImpossible) {
      co_return absl::DataLossError(
          "a block is unreadable, and cannot be recovered from parity");
    }
  }
  // The page of a replay that failed may have been lost while we waited.
  co_return CheckNotLost(runs);
}

Run Clip(const Run& run, RowRange rows) {
  const Row begin = std::max(rows.begin, run.first.row);
  const Row end = std::max(begin, std::min(rows.end, run.rows().end));
  return {.page = run.page + (begin - run.first.row),
          .first = {.row = begin, .slot = run.first.slot},
          .pages = end - begin};
}

}  // namespace nbdraid::raid
