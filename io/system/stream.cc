#include "io/system/stream.h"

#include "io/status_macros.h"

namespace nbdraid::io {

Task<absl::StatusOr<size_t>> Stream::Receive(Bytes bytes) {
  while (true) {
    CO_ASSIGN_OR_RETURN(const size_t received, TryReceive(bytes));
    if (received > 0) co_return received;
    co_await WaitReadable(absl::InfiniteFuture());
  }
}

Task<absl::Status> Stream::ReceiveAll(Bytes bytes) {
  while (!bytes.empty()) {
    CO_ASSIGN_OR_RETURN(const size_t received, co_await Receive(bytes));
    bytes = bytes.subspan(received);
  }
  co_return absl::OkStatus();
}

Task<absl::Status> Stream::SendAll(ConstBytes bytes) {
  while (!bytes.empty()) {
    CO_ASSIGN_OR_RETURN(const size_t sent, TrySend({&bytes, 1}));
    bytes = bytes.subspan(sent);
    if (sent == 0) co_await WaitWritable(absl::InfiniteFuture());
  }
  co_return absl::OkStatus();
}

}  // namespace nbdraid::io
