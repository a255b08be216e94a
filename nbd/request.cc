#include "nbd/request.h"

namespace nbdraid::nbd {
namespace {

// The flags that a command may have; nothing if it may not be sent at all.
std::optional<uint16_t> AllowedFlags(Command command,
                                     const Agreement& agreement) {
  switch (command) {
    case Command::kRead:
      return kFua | (agreement.structured_replies ? kDontFragment : 0);
    case Command::kWrite:
    case Command::kDisconnect:
    case Command::kFlush:
    case Command::kTrim:
    case Command::kCache:
      return kFua;
    case Command::kWriteZeroes:
      return kFua | kNoHole | kFastZero;
    case Command::kBlockStatus:
      if (agreement.allocation_context) return kFua | kOneExtent;
  }
  return std::nullopt;
}

Encoder LastChunk(const Request& request, Chunk type, size_t size) {
  Encoder reply;
  reply.Put(kStructuredReplyMagic, kLastChunk, type, request.cookie,
            static_cast<uint32_t>(size));
  return reply;
}

Encoder SimpleReply(const Request& request, Error error) {
  Encoder reply;
  reply.Put(kSimpleReplyMagic, error, request.cookie);
  return reply;
}

}  // namespace

std::optional<Request> ParseRequest(io::ConstBytes bytes) {
  Decoder decoder(bytes);
  if (decoder.Get<uint32_t>() != kRequestMagic) return std::nullopt;
  return Request{.flags = decoder.Get<uint16_t>(),
                 .command = decoder.Get<Command>(),
                 .cookie = decoder.Get<uint64_t>(),
                 .offset = decoder.Get<uint64_t>(),
                 .length = decoder.Get<uint32_t>()};
}

Error Validate(const Request& request, const Agreement& agreement) {
  const Command command = request.command;
  const std::optional<uint16_t> allowed = AllowedFlags(command, agreement);
  if (!allowed || (request.flags & ~*allowed) != 0) return Error::kInvalid;
  if (command == Command::kFlush) return Error::kNone;

  const io::DeviceInfo& device = agreement.device->info();
  const bool writes =
      command == Command::kWrite || command == Command::kWriteZeroes;
  if (device.read_only && (writes || command == Command::kTrim))
    return Error::kPermission;

  const uint64_t end = request.offset + request.length;
  if (end < request.offset) return Error::kInvalid;
  if (end > device.size) return writes ? Error::kNoSpace : Error::kInvalid;
  const bool carries_data =
      command == Command::kRead || command == Command::kWrite;
  if (carries_data && request.length > kMaxPayloadBytes) return Error::kInvalid;
  if (command == Command::kBlockStatus && request.length == 0)
    return Error::kInvalid;
  return Error::kNone;
}

Error ErrorFor(const absl::Status& status) {
  switch (status.code()) {
    case absl::StatusCode::kOk:
      return Error::kNone;
    case absl::StatusCode::kResourceExhausted:
      return Error::kNoSpace;
    case absl::StatusCode::kPermissionDenied:
      return Error::kPermission;
    case absl::StatusCode::kUnimplemented:
      return Error::kNotSupported;
    default:
      return Error::kIo;
  }
}

Encoder PlainReply(const Request& request, const Agreement& agreement,
                   Error error) {
  const bool structured = agreement.structured_replies &&
                          (request.command == Command::kRead ||
                           request.command == Command::kBlockStatus);
  if (!structured) return SimpleReply(request, error);
  if (error == Error::kNone) return LastChunk(request, Chunk::kNone, 0);
  const uint16_t message_size = 0;
  return LastChunk(request, Chunk::kError, sizeof(error) + sizeof(message_size))
      .Put(error, message_size);
}

Encoder ReadReplyHeader(const Request& request, const Agreement& agreement) {
  if (!agreement.structured_replies) return SimpleReply(request, Error::kNone);
  return LastChunk(request, Chunk::kData,
                   sizeof(request.offset) + request.length)
      .Put(request.offset);
}

Encoder BlockStatusReply(const Request& request,
                         std::span<const io::Extent> extents) {
  Encoder body;
  body.Put(kAllocationContextId);
  for (const io::Extent& extent : extents) {
    body.Put(static_cast<uint32_t>(extent.length),
             (extent.hole ? kStateHole : 0) | (extent.zero ? kStateZero : 0));
  }
  return LastChunk(request, Chunk::kBlockStatus, body.size())
      .Append(body.bytes());
}

}  // namespace nbdraid::nbd
