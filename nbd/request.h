#ifndef NBDRAID_NBD_REQUEST_H_
#define NBDRAID_NBD_REQUEST_H_

#include <cstdint>
#include <optional>

#include "absl/status/status.h"
#include "io/block_device.h"
#include "nbd/protocol.h"

namespace nbdraid::nbd {

// What a handshake settled.
struct Agreement {
  io::BlockDevice* device = nullptr;
  bool structured_replies = false;
  bool allocation_context = false;
};

struct Request {
  io::Durability durability() const {
    return (flags & kFua) != 0 ? io::Durability::kDurable
                               : io::Durability::kVolatile;
  }

  uint16_t flags = 0;
  Command command = Command::kRead;
  uint64_t cookie = 0;
  uint64_t offset = 0;
  uint32_t length = 0;
};

// Nothing if the bytes are not a request.
std::optional<Request> ParseRequest(io::ConstBytes bytes);

// Why the request must be refused, if it must.
Error Validate(const Request& request, const Agreement& agreement);

// What to tell a client whose request ended with `status`.
Error ErrorFor(const absl::Status& status);

// A whole reply that carries no data.
Encoder PlainReply(const Request& request, const Agreement& agreement,
                   Error error);
// What goes before the data of a successful read.
Encoder ReadReplyHeader(const Request& request, const Agreement& agreement);
// A whole reply to a request for block status.
Encoder BlockStatusReply(const Request& request,
                         std::span<const io::Extent> extents);

}  // namespace nbdraid::nbd

#endif  // NBDRAID_NBD_REQUEST_H_
