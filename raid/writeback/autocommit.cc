#include "raid/writeback/autocommit.h"

#include <algorithm>
#include <cstdint>

#include "absl/time/time.h"
#include "journal/writer.h"
#include "raid/state/event.h"
#include "raid/state/settings.h"

namespace nbdraid::raid {

io::Task<> RunAutocommit(const Environment& env, const RunState& run,
                         Journal& journal) {
  const Event may_be_due(env.loop, {&env.tuning.changed(), &run.changed(),
                                    &journal.changed(), &journal.moved()});
  while (!run.closing()) {
    const WritebackSettings& settings = env.tuning.settings().writeback;
    absl::Time due = absl::InfiniteFuture();
    if (journal.working()) {
      const journal::Writer& writer = journal.log()->writer;
      due = writer.volatile_since() + settings.autocommit_time;
      if (journal.log()->space.head() - writer.durable() >=
          std::max<uint64_t>(settings.autocommit_blocks, 1)) {
        due = absl::InfinitePast();
      }
    }
    if (due > env.loop.Now()) {
      co_await may_be_due.WaitUntil(due);
    } else if (!(co_await journal.Flush()).ok() && !run.closing()) {
      co_await may_be_due.Wait();
    }
  }
}

}  // namespace nbdraid::raid
