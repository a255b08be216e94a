#ifndef NBDRAID_NBD_TRANSMISSION_H_
#define NBDRAID_NBD_TRANSMISSION_H_

#include <cstdint>

#include "absl/status/status.h"
#include "absl/time/time.h"
#include "io/loop.h"
#include "io/sync.h"
#include "io/system/stream.h"
#include "io/task.h"
#include "nbd/intake.h"
#include "nbd/outbox.h"
#include "nbd/payload_pool.h"
#include "nbd/request.h"

namespace nbdraid::nbd {

// A connection after its handshake. Requests are taken in order, run side by
// side, and answered as they end.
class Transmission {
 public:
  Transmission(io::Loop& loop, io::Stream& stream, Agreement agreement,
               PayloadPool& pool);

  // Returns why the input ended, once every request that was taken has ended.
  io::Task<absl::Status> Run();

  // Makes Run end. The client gets `patience` to finish sending, and as much
  // again to take its replies.
  void Stop(absl::Duration patience);

 private:
  using Permit = io::Semaphore::Permit;

  io::Task<absl::Status> TakeRequests();
  io::Task<absl::Status> Start(Request request);
  io::Task<absl::Status> StartWrite(Request request, Permit window);

  io::Task<> Read(Request request, Permit window, Payload payload);
  io::Task<> Write(Request request, Permit window, Payload payload);
  io::Task<> ReportExtents(Request request, Permit window);
  io::Task<> Execute(Request request, Permit window);
  io::Task<absl::Status> Prefetch(Request request);

  void Answer(const Request& request, Permit window,
              const absl::Status& status);
  void Answer(const Request& request, Permit window, Error error);

  io::Loop& loop_;
  io::Stream& stream_;
  const Agreement agreement_;
  io::BlockDevice& device_;
  PayloadPool& pool_;
  io::Semaphore window_;
  Intake intake_;
  Outbox outbox_;
  io::TaskGroup requests_;
};

}  // namespace nbdraid::nbd

#endif  // NBDRAID_NBD_TRANSMISSION_H_
