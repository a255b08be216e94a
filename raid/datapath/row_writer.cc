#include "raid/datapath/row_writer.h"

#include <utility>
#include <vector>

#include "absl/status/statusor.h"
#include "journal/writer.h"

namespace nbdraid::raid {

using io::Task;

Task<RowWriter::Outcome> RowWriter::WriteLogged(RowBatch& batch) {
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

Task<absl::Status> RowWriter::WritePending(RowBatch& batch, bool log_works) {
  absl::Status status;
  if (!log_works) status = co_await intent_.Begin(batch.ranges());
  if (status.ok()) status = co_await writer_.Write(batch);
  if (!log_works) intent_.End(batch.ranges());
  pending_.set_replay_lacks_space(absl::IsResourceExhausted(status));
  co_return status;
}

RowWriter::Outcome RowWriter::Finish(RowBatch& batch, absl::Status written) {
  if (run_.failed()) return {.status = run_.Health()};
  if (!written.ok()) pending_.Hold(batch);
  logger_.NoteWritten(batch);
  return {.status = std::move(written), .taken = true};
}

}  // namespace nbdraid::raid
