#include "nbd/connection.h"

#include "glog/logging.h"
#include "nbd/handshake.h"

namespace nbdraid::nbd {

io::Task<> Connection::Run(const Exports& exports, PayloadPool& pool) {
  loop_.Schedule(*this, loop_.Now() + options_.handshake_time);
  const absl::StatusOr<Agreement> agreement =
      co_await Negotiate(loop_, stream_, exports, options_.tls.get());
  loop_.Cancel(*this);
  absl::Status ending = agreement.status();
  if (agreement.ok()) {
    ending =
        co_await transmission_.emplace(loop_, *stream_, *agreement, pool).Run();
  }
  if (absl::IsInvalidArgument(ending) || absl::IsUnauthenticated(ending)) {
    LOG_EVERY_T(WARNING, 5) << "closing a client: " << ending.message();
  }
  if (!absl::IsUnauthenticated(ending))
    co_await stream_->Drain(loop_.Now() + options_.farewell_time);
  stream_->Close();
}

void Connection::Stop() {
  if (transmission_) {
    transmission_->Stop(options_.farewell_time);
  } else {
    stream_->Close();
  }
}

}  // namespace nbdraid::nbd
