#ifndef NBDRAID_NBD_CONNECTION_H_
#define NBDRAID_NBD_CONNECTION_H_

#include <memory>
#include <optional>
#include <utility>

#include "io/loop.h"
#include "io/system/stream.h"
#include "io/task.h"
#include "nbd/options.h"
#include "nbd/payload_pool.h"
#include "nbd/transmission.h"

namespace nbdraid::nbd {

// One client, from its greeting to its end.
class Connection final : private io::Loop::Timer {
 public:
  Connection(io::Loop& loop, std::unique_ptr<io::Stream> stream,
             const ServerOptions& options)
      : loop_(loop), stream_(std::move(stream)), options_(options) {}

  io::Task<> Run(const Exports& exports, PayloadPool& pool);

  // Makes Run end: at once in the handshake, else when all has been answered.
  void Stop();

  bool attached() const { return transmission_.has_value(); }

 private:
  void Fire() override { Stop(); }

  io::Loop& loop_;
  std::unique_ptr<io::Stream> stream_;
  const ServerOptions& options_;
  std::optional<Transmission> transmission_;
};

}  // namespace nbdraid::nbd

#endif  // NBDRAID_NBD_CONNECTION_H_
