#include "raid/device_failure.h"

#include "absl/time/time.h"
#include "io/range_lock.h"
#include "io/status_macros.h"
#include "io/sync.h"
#include "raid/engine.h"
#include "raid/hung_devices.h"
#include "raid/journal_changes.h"
#include "raid/lifecycle.h"
#include "raid/member_changes.h"
#include "raid/state/array_device.h"
#include "raid/state/device_status.h"

namespace nbdraid::raid {
namespace {

using io::Task;

constexpr absl::Duration kHung = absl::Seconds(1);
// To abandon a journal with the only copy of some data halts the array.
constexpr absl::Duration kHungWithData = absl::Seconds(10);
constexpr absl::Duration kPoll = absl::Milliseconds(10);

Task<absl::Status> FailAndRecord(Engine& engine, ArrayDevicePtr device) {
  const bool was_halted = engine.halt.halted();
  if (device->state.role == DeviceRole::kJournal &&
      !engine.table.IsOnlyJournal(*device))
    CO_RETURN_IF_ERROR(co_await FindDeadJournals(engine));
  // Another command may be waiting for this very device, so it goes out of
  // turn.
  if (!engine.table.IsOnlyJournal(*device)) {
    engine.table.FailOnRequest(*device);
    while (device->busy()) co_await engine.env.loop.Sleep(kPoll);
  }
  const io::Semaphore::Permit turn = co_await engine.administration.Acquire();
  if (engine.run.read_only()) {
    co_return device->state.failure.empty() ? CheckOpenToCommands(engine)
                                            : absl::OkStatus();
  }
  // Once the journal has failed, writers wait until all of it is drained.
  if (engine.table.IsOnlyJournal(*device) && engine.journal.working())
    (co_await DrainWhileServing(engine)).IgnoreError();
  engine.table.FailOnRequest(*device);
  if (engine.journal.suspended() && !engine.table.failed()) {
    const io::RangeLock::Claim writers = co_await engine.locks.HoldWriters();
    const absl::Status status = co_await EndSuspension(engine);
    // A --remove that follows would give data up, so the user must know first.
    if (!was_halted || !engine.halt.halted()) CO_RETURN_IF_ERROR(status);
  }
  co_return co_await RecordUnlessHalted(engine);
}

}  // namespace

Task<absl::Status> FailDevice(Engine& engine, int number) {
  // A stop may be waiting for the device too.
  if (engine.run.read_only()) co_return CheckOpenToCommands(engine);
  CO_ASSIGN_OR_RETURN(const ArrayDevicePtr device, FindDevice(engine, number));
  const bool has_data =
      engine.table.IsOnlyJournal(*device) && engine.halt.AnyOnlyInLog();
  co_return co_await AbandoningIfHung(engine.env.loop, {device},
                                      has_data ? kHungWithData : kHung,
                                      FailAndRecord(engine, device));
}

}  // namespace nbdraid::raid
