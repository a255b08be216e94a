#include "raid/writeback/checkpointer.h"

#include <memory>

#include "io/status_macros.h"
#include "raid/log/log.h"

namespace nbdraid::raid {

using io::Task;

Task<absl::Status> Checkpointer::Checkpoint() {
  CO_RETURN_IF_ERROR(co_await demand_.DrainAll());
  if (run_.read_only()) co_return absl::OkStatus();
  const absl::Status status = co_await reclaimer_.Reclaim();
  if (status.ok() || journal_.working()) co_return status;
  co_return co_await writer_.Flush();
}

Task<absl::Status> Checkpointer::Retire(journal::Position end) {
  const std::shared_ptr<Log> log = journal_.log();
  const auto is_retired = [&] {
    return journal_.log() != log || log->IsRetired(end);
  };
  if (is_retired()) co_return absl::OkStatus();
  CO_RETURN_IF_ERROR(co_await Checkpoint());
  co_return is_retired()
      ? absl::OkStatus()
      : absl::UnavailableError("the journal cannot be emptied");
}

}  // namespace nbdraid::raid
