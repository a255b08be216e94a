#include "raid/device_failure.h"

#include "io/status_macros.h"
#include "raid/engine.h"
#include "raid/hung_devices.h"
#include "raid/journal_changes.h"
#include "raid/lifecycle.h"
#include "raid/member_changes.h"

namespace nbdraid::raid {
namespace {

using io::Task;

constexpr absl::Duration kHung = absl::Seconds(1);
// To abandon a journal with the only copy of some data halts the array.
constexpr absl::Duration kHungWithData = absl::Seconds(10);
constexpr absl::Duration kPoll = absl::Milliseconds(10);

bool IsOnlyJournal(const Engine& engine, const Component& component) {
  return component.standing.role == DeviceRole::kJournal &&
         engine.roster.WithRole(DeviceRole::kJournal).size() == 1;
}

Task<absl::Status> FailAndRecord(Engine& engine, ComponentPtr component) {
  const bool was_halted = engine.journal.halted();
  if (component->standing.role == DeviceRole::kJournal &&
      !IsOnlyJournal(engine, *component))
    CO_RETURN_IF_ERROR(co_await FindDeadJournals(engine));
  // Another command may be waiting for this very device, so it goes out of
  // turn.
  if (!IsOnlyJournal(engine, *component)) {
    engine.roster.FailOnRequest(*component);
    while (component->busy()) co_await engine.context.loop.Sleep(kPoll);
  }
  const io::Semaphore::Permit turn = co_await engine.administration.Acquire();
  if (engine.context.read_only) {
    co_return component->standing.failure.empty() ? CheckOpenToCommands(engine)
                                                  : absl::OkStatus();
  }
  // Once the journal has failed, writers wait until all of it is drained.
  if (IsOnlyJournal(engine, *component) && engine.journal.working())
    (co_await DrainWhileServing(engine)).IgnoreError();
  engine.roster.FailOnRequest(*component);
  if (engine.journal.suspended() && !engine.roster.failed()) {
    const io::RangeLock::Claim writers = co_await engine.context.HoldWriters();
    const absl::Status status = co_await EndSuspension(engine);
    // A --remove that follows would give data up, so the user must know first.
    if (!was_halted || !engine.journal.halted()) CO_RETURN_IF_ERROR(status);
  }
  co_return co_await RecordUnlessHalted(engine);
}

}  // namespace

Task<absl::Status> FailDevice(Engine& engine, int number) {
  // A stop may be waiting for the device too.
  if (engine.context.read_only) co_return CheckOpenToCommands(engine);
  CO_ASSIGN_OR_RETURN(const ComponentPtr component, FindDevice(engine, number));
  const bool has_data =
      IsOnlyJournal(engine, *component) &&
      (engine.dirty.AnyOnlyInLog() || !engine.backlog.logged().empty());
  co_return co_await AbandoningIfHung(engine.context, {component},
                                      has_data ? kHungWithData : kHung,
                                      FailAndRecord(engine, component));
}

}  // namespace nbdraid::raid
