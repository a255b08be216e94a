#include "raid/datapath/row_writer.h"

#include <algorithm>
#include <utility>
#include <vector>

#include "io/block_device.h"
#include "io/sync.h"
#include "journal/format.h"
#include "journal/writer.h"
#include "raid/log/space_notes.h"

namespace nbdraid::raid {

using io::Task;

Task<RowWriter::Outcome> RowWriter::Write(RowBatch& batch, Guard guard) {
  if (guard == Guard::kLog) return WriteLogged(batch);
  if (guard == Guard::kIntent) return WriteUnlogged(batch);
  return guard == Guard::kStream ? WriteStream(batch) : Overwrite(batch);
}

Task<RowWriter::Outcome> RowWriter::WriteLogged(RowBatch& batch) {
  if (BuildsOnStream(batch)) {
    absl::Status status = co_await writer_.Flush();
    if (status.ok() && BuildsOnStream(batch))
      status = absl::ResourceExhaustedError(
          "an earlier write to the row lacks space");
    if (!status.ok()) co_return Outcome{.status = status};
  }
  const absl::StatusOr<std::vector<journal::Item>> items =
      co_await logger_.Append(batch);
  if (!items.ok()) co_return Outcome{.status = items.status()};
  Outcome outcome = Finish(batch, co_await writer_.Write(batch));
  logger_.Release(*items);
  co_return outcome;
}

Task<RowWriter::Outcome> RowWriter::WriteUnlogged(RowBatch& batch) {
  Outcome outcome{.status = co_await intent_.Begin(batch.ranges())};
  if (outcome.status.ok())
    outcome = Finish(batch, co_await writer_.Write(batch));
  intent_.End(batch.ranges());
  co_return outcome;
}

// A row that is not noted may be zeroed, so neither write waits for the other.
Task<RowWriter::Outcome> RowWriter::WriteStream(RowBatch& batch) {
  Outcome outcome;
  io::TaskGroup members(env_.loop);
  members.Spawn(WriteMembers(batch, outcome));
  const absl::StatusOr<journal::Position> pin =
      co_await logger_.AppendChecksums(batch, NoteKind::kStreamed,
                                       io::Durability::kVolatile);
  (co_await members.Join()).IgnoreError();
  if (pin.ok()) logger_.Release(*pin);
  outcome.status.Update(pin.status());
  co_return outcome;
}

Task<RowWriter::Outcome> RowWriter::Overwrite(RowBatch& batch) {
  const absl::StatusOr<journal::Position> pin =
      co_await logger_.AppendChecksums(batch, NoteKind::kOverwritten,
                                       io::Durability::kDurable);
  if (!pin.ok()) co_return Outcome{.status = pin.status()};
  Outcome outcome = Finish(batch, co_await writer_.Write(batch));
  logger_.Release(*pin);
  co_return outcome;
}

Task<> RowWriter::WriteMembers(RowBatch& batch, Outcome& outcome) {
  outcome = Finish(batch, co_await writer_.Write(batch));
}

// Whether parity would be logged for pages that are neither durable nor logged.
bool RowWriter::BuildsOnStream(RowBatch& batch) const {
  return !windows_.unsettled().empty() &&
         std::ranges::any_of(batch.rows(), [&](const BatchRow& row) {
           return !row.write.empty() && row.facts.fresh != row.roles.data &&
                  windows_.unsettled().contains(row.row);
         });
}

Task<absl::Status> RowWriter::WritePending(RowBatch& batch, bool log_works) {
  absl::Status status;
  if (!log_works) status = co_await intent_.Begin(batch.ranges());
  if (status.ok()) status = co_await writer_.Write(batch);
  if (!log_works) intent_.End(batch.ranges());
  pending_.set_replay_lacks_space(absl::IsResourceExhausted(status));
  co_return status;
}

Task<absl::StatusOr<bool>> RowWriter::WriteTorn(RowBatch& batch) {
  const absl::Status status = co_await writer_.Write(batch);
  if (status.ok()) co_return true;
  if (!absl::IsResourceExhausted(status)) co_return status;
  pending_.HoldAfterRecovery(batch);
  co_return false;
}

RowWriter::Outcome RowWriter::Finish(RowBatch& batch, absl::Status written) {
  if (run_.failed()) return {.status = run_.Health()};
  if (!written.ok()) pending_.Hold(batch);
  logger_.NoteWritten(batch);
  return {.status = std::move(written), .taken = true};
}

}  // namespace nbdraid::raid
