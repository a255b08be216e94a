#ifndef NBDRAID_RAID_REQUESTS_WRITE_REQUESTS_H_
#define NBDRAID_RAID_REQUESTS_WRITE_REQUESTS_H_

#include <cstdint>

#include "absl/status/status.h"
#include "io/block_device.h"
#include "io/buffer.h"
#include "io/task.h"
#include "raid/datapath/row_zeroer.h"
#include "raid/requests/flush_requests.h"
#include "raid/requests/page_span.h"
#include "raid/requests/read_requests.h"
#include "raid/requests/write_gate.h"
#include "raid/requests/write_router.h"
#include "raid/state/activity.h"
#include "raid/stripe/byte_range.h"
#include "raid/stripe/geometry.h"
#include "raid/writeback/drain_demand.h"

namespace nbdraid::raid {

// Clients' writes, at any offset and length within the array.
class WriteRequests {
 public:
  WriteRequests(Counters& counters, WriteGate& gate, DrainDemand& demand,
                ReadRequests& reads, WriteRouter& router,
                FlushRequests& flushes)
      : counters_(counters),
        gate_(gate),
        demand_(demand),
        reads_(reads),
        router_(router),
        flushes_(flushes) {}

  // `bytes` is not empty.
  io::Task<absl::Status> Write(uint64_t offset, io::ConstBytes bytes,
                               io::Durability durability);
  // Zeroes any range the way that it would be written. It is complete on
  // return.
  io::Task<absl::Status> WriteAsZeros(ByteRange range, uint64_t stripe_bytes,
                                      ZeroPurpose purpose);

 private:
  io::Task<absl::Status> WriteHeldPages(PageSpan span, io::ConstBytes bytes,
                                        io::Durability durability,
                                        bool& must_flush);
  io::Task<absl::Status> WriteZeros(ByteRange range);
  io::Task<absl::Status> WriteHeldHoles(ArrayPage first, uint64_t pages,
                                        ZeroPurpose purpose);

  Counters& counters_;
  WriteGate& gate_;
  DrainDemand& demand_;
  ReadRequests& reads_;
  WriteRouter& router_;
  FlushRequests& flushes_;
};

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_REQUESTS_WRITE_REQUESTS_H_
