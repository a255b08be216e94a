#ifndef NBDRAID_RAID_REQUESTS_FLUSH_REQUESTS_H_
#define NBDRAID_RAID_REQUESTS_FLUSH_REQUESTS_H_

#include "absl/status/status.h"
#include "io/task.h"
#include "raid/datapath/member_writer.h"
#include "raid/log/journal.h"
#include "raid/requests/write_gate.h"
#include "raid/state/environment.h"
#include "raid/state/run_state.h"
#include "raid/state/stream_windows.h"

namespace nbdraid::raid {

// Makes answered writes durable: in the log in write-back, and on the members
// otherwise, or if some have passed the log by.
class FlushRequests {
 public:
  FlushRequests(const Environment& env, const RunState& run, Journal& journal,
                MemberWriter& writer, WriteGate& gate,
                const StreamWindows& windows)
      : env_(env),
        run_(run),
        journal_(journal),
        writer_(writer),
        gate_(gate),
        windows_(windows) {}

  io::Task<absl::Status> Flush();

 private:
  const Environment& env_;
  const RunState& run_;
  Journal& journal_;
  MemberWriter& writer_;
  WriteGate& gate_;
  const StreamWindows& windows_;
};

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_REQUESTS_FLUSH_REQUESTS_H_
