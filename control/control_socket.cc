#include "control/control_socket.h"

#include <span>
#include <string>
#include <utility>

#include "io/status_macros.h"

namespace nbdraid::control {
namespace {

constexpr absl::Duration kReplyTimeout = absl::Seconds(10);

io::Task<absl::StatusOr<Words>> ReceiveRequest(io::Stream& stream) {
  MessageLength length = 0;
  CO_RETURN_IF_ERROR(co_await stream.ReceiveAll(
      std::as_writable_bytes(std::span(&length, 1))));
  if (length > kMaxRequestBytes)
    co_return absl::InvalidArgumentError("the request is longer than 1 MiB");
  std::string body(length, '\0');
  CO_RETURN_IF_ERROR(
      co_await stream.ReceiveAll(std::as_writable_bytes(std::span(body))));
  co_return DecodeRequest(body);
}

// Gives up on a client that does not read, which could otherwise block a stop.
io::Task<> Send(io::Loop& loop, io::Stream& stream, std::string message) {
  const absl::Time deadline = loop.Now() + kReplyTimeout;
  io::ConstBytes rest = std::as_bytes(std::span(message));
  while (loop.Now() < deadline) {
    const absl::StatusOr<size_t> sent = stream.TrySend(std::span(&rest, 1));
    if (!sent.ok() || *sent == rest.size()) break;
    rest = rest.subspan(*sent);
    co_await stream.WaitWritable(deadline);
  }
}

}  // namespace

ControlSocket::ControlSocket(io::Loop& loop,
                             std::unique_ptr<io::Listener> listener,
                             Handler handler)
    : loop_(loop),
      listener_(std::move(listener)),
      handler_(std::move(handler)),
      tasks_(loop) {
  tasks_.Spawn(Accept());
}

io::Task<> ControlSocket::Close() {
  listener_->Close();
  for (io::Stream* stream : silent_) stream->Close();
  (co_await tasks_.Join()).IgnoreError();
}

io::Task<> ControlSocket::Accept() {
  while (std::unique_ptr<io::Stream> stream = co_await listener_->Accept()) {
    tasks_.Spawn(Converse(std::move(stream)));
  }
}

io::Task<> ControlSocket::Converse(std::unique_ptr<io::Stream> stream) {
  silent_.insert(stream.get());
  Reply message = co_await ReceiveRequest(*stream);
  silent_.erase(stream.get());
  if (message.ok()) message = co_await handler_(*std::move(message));
  co_await Send(loop_, *stream, EncodeReply(message));
}

}  // namespace nbdraid::control
