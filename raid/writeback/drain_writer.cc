#include "raid/writeback/drain_writer.h"

#include <algorithm>
#include <vector>

#include "io/range_lock.h"
#include "raid/datapath/row_writer.h"
#include "raid/stripe/geometry.h"

namespace nbdraid::raid {
namespace {

using io::Task;

bool HasLogErrors(const BatchRow& row) {
  return row.write.empty() && row.log_errors != row.log_damage;
}

bool HasReadErrors(const BatchRow& row) {
  return row.write.empty() && !(row.read_errors | row.log_errors).empty();
}

}  // namespace

Task<DrainWriter::Outcome> DrainWriter::Write(
    const DrainJob& job, absl::FunctionRef<bool()> is_last_resort) {
  const std::vector<RowRange> ranges = job.pick.Ranges();
  std::vector<io::RangeLock::Claim> claims;
  claims.reserve(ranges.size());
  for (const RowRange rows : ranges)
    claims.push_back(locks_.ClaimRows(rows, io::RangeLock::Mode::kExclusive));
  co_await env_.loop.Yield();
  for (io::RangeLock::Claim& claim : claims) co_await claim.Granted();

  Outcome outcome{.began = env_.loop.Now()};
  RowBatch batch(env_.map, ranges);
  outcome.status = co_await WriteHeld(batch, job, is_last_resort);
  if (outcome.status.ok()) co_return outcome;
  const bool gave_page_up =
      absl::IsDataLoss(outcome.status) && dirty_.AnyLost();
  outcome.is_progress = journal_.suspended() && (job.room || gave_page_up);
  outcome.from_read_errors = absl::IsAborted(outcome.status) &&
                             std::ranges::any_of(batch.rows(), HasReadErrors);
  co_return outcome;
}

Task<absl::Status> DrainWriter::WriteHeld(
    RowBatch& batch, const DrainJob& job,
    absl::FunctionRef<bool()> is_last_resort) {
  if (!co_await halt_.MayDrain()) co_return JournalHalted();
  const bool last_resort = is_last_resort();
  const absl::Status status = co_await (
      job.replay ? replayer_.Replay(batch, last_resort)
                 : committer_.Commit(
                       batch, {.guard = job.room ? Guard::kLog : Guard::kIntent,
                               .last_resort = last_resort}));
  if (!status.ok() && std::ranges::any_of(batch.rows(), HasLogErrors))
    halt_.NoteLogUnreadable();
  co_return status;
}

}  // namespace nbdraid::raid
