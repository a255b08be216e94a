#ifndef NBDRAID_RAID_DATAPATH_INTENT_SWEEPER_H_
#define NBDRAID_RAID_DATAPATH_INTENT_SWEEPER_H_

#include <cstdint>

#include "absl/status/status.h"
#include "io/task.h"
#include "raid/datapath/member_writer.h"
#include "raid/datapath/write_intent.h"
#include "raid/log/journal.h"
#include "raid/log/pending_rows.h"
#include "raid/state/environment.h"
#include "raid/state/event.h"
#include "raid/state/run_state.h"
#include "raid/stripe/geometry.h"

namespace nbdraid::raid {

// Clears the marks of WriteIntent once the writes that they guard are durable.
class IntentSweeper {
 public:
  IntentSweeper(const Environment& env, const RunState& run,
                const Journal& journal, const PendingRows& pending,
                MemberWriter& writer, WriteIntent& intent)
      : env_(env),
        run_(run),
        journal_(journal),
        pending_(pending),
        writer_(writer),
        intent_(intent) {}

  // Flushes the members, and clears what no write has touched meanwhile.
  io::Task<absl::Status> MarkClean() { return Clear(intent_.changes()); }
  // Does so in the background, until the array closes.
  io::Task<> Run();

 private:
  io::Task<absl::Status> Clear(uint64_t change);
  bool MayClear() const;

  const Environment& env_;
  const RunState& run_;
  const Journal& journal_;
  const PendingRows& pending_;
  MemberWriter& writer_;
  WriteIntent& intent_;
  Event may_have_work_{env_.loop,
                       {&run_.changed(), &journal_.changed(),
                        &pending_.changed(), &intent_.changed()}};
};

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_DATAPATH_INTENT_SWEEPER_H_
