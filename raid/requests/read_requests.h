#ifndef NBDRAID_RAID_REQUESTS_READ_REQUESTS_H_
#define NBDRAID_RAID_REQUESTS_READ_REQUESTS_H_

#include <cstdint>

#include "absl/status/status.h"
#include "io/buffer.h"
#include "io/task.h"
#include "raid/datapath/page_reader.h"
#include "raid/requests/page_span.h"
#include "raid/state/activity.h"
#include "raid/state/environment.h"
#include "raid/state/run_state.h"

namespace nbdraid::raid {

// Clients' reads, at any offset and length within the array.
class ReadRequests {
 public:
  ReadRequests(const Environment& env, const RunState& run, Activity& activity,
               PageReader& pages)
      : env_(env), run_(run), activity_(activity), pages_(pages) {}

  io::Task<absl::Status> Read(uint64_t offset, io::Bytes bytes);

  // For a write that holds `span`: fills `whole` with `bytes` and what lies
  // around them in their pages.
  io::Task<absl::Status> CompletePages(PageSpan span, io::ConstBytes bytes,
                                       io::Bytes whole);

 private:
  const Environment& env_;
  const RunState& run_;
  Activity& activity_;
  PageReader& pages_;
};

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_REQUESTS_READ_REQUESTS_H_
