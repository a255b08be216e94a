#include "raid/requests/write_gate.h"

#include "io/range_lock.h"
#include "io/status_macros.h"
#include "raid/state/free_space.h"

namespace nbdraid::raid {

using io::Task;

Task<absl::Status> WriteGate::ChangePages(
    ArrayPage first, uint64_t pages,
    absl::FunctionRef<Task<absl::Status>()> change) {
  if (run_.stopping())
    co_return absl::UnavailableError("the array is stopping");
  activity_.last_request = env_.loop.Now();
  while (true) {
    if (journal_.suspended())
      CO_RETURN_IF_ERROR(co_await WaitWhileJournalIsSuspended());
    io::RangeLock::Claim claim = co_await locks_.LockPages(
        first, pages, io::RangeLock::Mode::kExclusive);
    CO_RETURN_IF_ERROR(run_.Health());
    if (run_.read_only())
      co_return absl::PermissionDeniedError("the array is read-only");
    if (journal_.suspended()) continue;
    const absl::Status status = co_await change();
    if (!status.ok() && status == RowsAreBlank()) {
      claim = {};
      CO_RETURN_IF_ERROR(co_await WaitForZeroing());
    } else if (status.ok() || !journal_.suspended()) {
      co_return status;
    }
  }
}

Task<absl::Status> WriteGate::WaitWhileJournalIsSuspended() {
  const uint64_t stalls = run_.stalls();
  while (journal_.suspended() && !run_.read_only()) {
    CO_RETURN_IF_ERROR(run_.Health());
    if (halt_.halted()) co_return JournalHalted();
    CO_RETURN_IF_ERROR(run_.StallSince(stalls));
    co_await resumed_or_failure_.Wait();
  }
  co_return run_.Health();
}

// Until fewer rows are blank. Those that writers have met go first.
Task<absl::Status> WriteGate::WaitForZeroing() {
  const uint64_t stalls = run_.stalls();
  const uint64_t blank = marks_.blank().rows();
  while (blank > 0 && marks_.blank().rows() == blank && run_.may_write()) {
    if (halt_.halted()) co_return JournalHalted();
    CO_RETURN_IF_ERROR(run_.StallSince(stalls));
    co_await resumed_or_failure_.Wait();
  }
  co_return absl::OkStatus();
}

}  // namespace nbdraid::raid
