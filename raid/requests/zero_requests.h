#ifndef NBDRAID_RAID_REQUESTS_ZERO_REQUESTS_H_
#define NBDRAID_RAID_REQUESTS_ZERO_REQUESTS_H_

#include "absl/status/status.h"
#include "io/block_device.h"
#include "io/task.h"
#include "raid/datapath/row_zeroer.h"
#include "raid/requests/extent_requests.h"
#include "raid/requests/flush_requests.h"
#include "raid/requests/stripe_freer.h"
#include "raid/requests/stripe_zeroer.h"
#include "raid/requests/write_requests.h"
#include "raid/state/environment.h"
#include "raid/stripe/byte_range.h"
#include "raid/writeback/drain_demand.h"

namespace nbdraid::raid {

// Clients' requests to zero and to trim. md's log has no entry for them. A
// small range is logged as a write of zeros, and punched where that would be
// written. A large one goes to StripeZeroer, if the log is quickly emptied.
class ZeroRequests {
 public:
  ZeroRequests(const Environment& env, StripeFreer& freer,
               const DrainDemand& demand, ExtentRequests& extents,
               WriteRequests& writes, StripeZeroer& stripes,
               FlushRequests& flushes)
      : env_(env),
        freer_(freer),
        demand_(demand),
        extents_(extents),
        writes_(writes),
        stripes_(stripes),
        flushes_(flushes) {}

  io::Task<absl::Status> Zero(ByteRange range, io::ZeroOptions options);
  // Frees the whole stripes of the range, and zeroes them where that is quick.
  io::Task<absl::Status> Trim(ByteRange range, io::Durability durability);

 private:
  io::Task<absl::Status> ZeroAsWrites(ByteRange range, ZeroPurpose purpose) {
    return writes_.WriteAsZeros(range, env_.map.stripe_bytes(), purpose);
  }
  io::Task<absl::Status> ZeroIfQuick(ByteRange stripes);
  io::Task<absl::Status> FlushIfDurable(io::Durability durability);

  const Environment& env_;
  StripeFreer& freer_;
  const DrainDemand& demand_;
  ExtentRequests& extents_;
  WriteRequests& writes_;
  StripeZeroer& stripes_;
  FlushRequests& flushes_;
};

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_REQUESTS_ZERO_REQUESTS_H_
