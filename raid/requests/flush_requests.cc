#include "raid/requests/flush_requests.h"

#include <memory>

#include "io/status_macros.h"
#include "raid/log/log.h"

namespace nbdraid::raid {

using io::Task;

Task<absl::Status> FlushRequests::Flush() {
  while (true) {
    CO_RETURN_IF_ERROR(co_await gate_.WaitWhileJournalIsSuspended());
    if (run_.read_only()) co_return absl::OkStatus();
    if (!journal_.log()) break;
    const std::shared_ptr<Log> log = journal_.log();
    const absl::Status status = co_await journal_.Flush();
    if (!status.ok() && (journal_.suspended() || journal_.log() != log)) {
      continue;
    }
    if (!status.ok() ||
        (env_.tuning.writes_back() && windows_.unsettled().empty())) {
      co_return status;
    }
    break;
  }
  co_return co_await writer_.Flush();
}

}  // namespace nbdraid::raid
