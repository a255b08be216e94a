#include "raid/device_failure.h"

#include "io/status_macros.h"
#include "raid/engine.h"
#include "raid/journal_changes.h"
#include "raid/member_changes.h"

namespace nbdraid::raid {

io::Task<absl::Status> FailDevice(Engine& engine, int number) {
  CO_ASSIGN_OR_RETURN(const ComponentPtr component, FindDevice(engine, number));
  engine.roster.FailOnRequest(*component);
  if (engine.journal.suspended() && !engine.roster.failed()) {
    const io::RangeLock::Claim writers = co_await engine.context.HoldWriters();
    CO_RETURN_IF_ERROR(co_await EndSuspension(engine));
  }
  co_return co_await RecordUnlessHalted(engine);
}

}  // namespace nbdraid::raid
