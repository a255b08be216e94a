#include "raid/datapath/intent_sweeper.h"

#include <algorithm>
#include <utility>

#include "absl/time/time.h"
#include "io/loop.h"
#include "io/status_macros.h"

namespace nbdraid::raid {
namespace {

using io::Task;

constexpr absl::Duration kQuietBeforeClean = absl::Seconds(1);
constexpr absl::Duration kSweepPeriod = absl::Seconds(5);

}  // namespace

Task<> IntentSweeper::Run() {
  io::Loop& loop = env_.loop;
  absl::Time next_sweep = loop.Now() + kSweepPeriod;
  uint64_t last_sweep = 0;
  absl::Time last_try = absl::InfinitePast();
  while (!run_.closing()) {
    const bool dirty = intent_.dirty();
    if (run_.read_only() || !MayClear() ||
        (!dirty && !intent_.MayClearBits())) {
      co_await may_have_work_.Wait();
      continue;
    }
    const absl::Time now = loop.Now();
    const absl::Time quiet =
        dirty ? std::max(intent_.last_write(), last_try) + kQuietBeforeClean
              : absl::InfiniteFuture();
    if (now >= quiet) {
      last_try = now;

      (co_await MarkClean()).IgnoreError();
    } else if (now >= next_sweep) {
      next_sweep = now + kSweepPeriod;
      if (intent_.MayClearBits())
        (co_await Clear(std::exchange(last_sweep, intent_.changes())))
            .IgnoreError();
    } else {
      co_await may_have_work_.WaitUntil(std::min(quiet, next_sweep));
    }
  }
}

Task<absl::Status> IntentSweeper::Clear(uint64_t change) {
  CO_RETURN_IF_ERROR(co_await writer_.Flush());
  if (!MayClear()) co_return absl::OkStatus();
  co_return co_await intent_.Clear(change);
}

// Until a suspended log is gone, replaying it could undo unlogged writes.
bool IntentSweeper::MayClear() const {
  return !run_.failed() && !journal_.suspended() && pending_.empty();
}

}  // namespace nbdraid::raid
