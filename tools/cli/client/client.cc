#include "tools/cli/client/client.h"

#include <poll.h>
#include <sys/socket.h>

#include "absl/strings/str_cat.h"
#include "absl/time/clock.h"
#include "io/status_macros.h"
#include "io/system/socket.h"
#include "tools/launch/handover.h"
#include "tools/launch/run_directory.h"

namespace nbdraid::tools {
namespace {

constexpr absl::Duration kRestartPatience = absl::Seconds(10);

}  // namespace

absl::StatusOr<Call> Call::Connect(const std::string& array) {
  ASSIGN_OR_RETURN(const std::string directory, RunDirectory());
  const std::string path =
      absl::StrCat(directory, "/", array, "/", kControlSocket);
  const absl::Time deadline = absl::Now() + kRestartPatience;
  auto socket = io::ConnectUnix(path);
  while (absl::IsNotFound(socket.status()) && IsKept(array)) {
    if (absl::Now() > deadline) {
      return absl::UnavailableError(absl::StrCat(
          array, " has no server, and its keeper is trying to start one"));
    }
    absl::SleepFor(absl::Milliseconds(20));
    socket = io::ConnectUnix(path);
  }
  // The handover may have gone because a server had just come.
  if (absl::IsNotFound(socket.status())) socket = io::ConnectUnix(path);
  if (absl::IsNotFound(socket.status())) {
    return absl::UnavailableError(absl::StrCat(
        array, " is not running in ", directory, "; --assemble starts it"));
  }
  RETURN_IF_ERROR(socket.status());
  return Call(array, *std::move(socket));
}

pid_t Call::Server() const {
  ucred peer{};
  socklen_t size = sizeof(peer);
  return getsockopt(socket_.get(), SOL_SOCKET, SO_PEERCRED, &peer, &size) == 0
             ? peer.pid
             : 0;
}

absl::Status Call::Send(const control::Words& request) {
  const std::string message = control::EncodeRequest(request);
  if (message.size() > control::kMaxRequestBytes)
    return absl::OutOfRangeError("the request is longer than 1 MiB");
  for (size_t done = 0; done < message.size();) {
    const ssize_t sent = TEMP_FAILURE_RETRY(send(
        socket_.get(), &message[done], message.size() - done, MSG_NOSIGNAL));
    if (sent < 0) return Gone();
    done += sent;
  }
  return absl::OkStatus();
}

bool Call::Answered(absl::Duration time) const {
  pollfd wanted = {.fd = socket_.get(), .events = POLLIN};
  const int milliseconds =
      time == absl::InfiniteDuration() ? -1 : absl::ToInt64Milliseconds(time);
  return TEMP_FAILURE_RETRY(poll(&wanted, 1, milliseconds)) != 0;
}

control::Reply Call::Receive() {
  control::MessageLength length = 0;
  if (!ReceiveAll(&length, sizeof(length))) return Gone();
  std::string body(length, '\0');
  if (!ReceiveAll(body.data(), body.size())) return Gone();
  return control::DecodeReply(body);
}

bool Call::ReceiveAll(void* data, size_t size) {
  for (size_t done = 0; done < size;) {
    const ssize_t got = TEMP_FAILURE_RETRY(
        recv(socket_.get(), static_cast<char*>(data) + done, size - done, 0));
    if (got <= 0) return false;
    done += got;
  }
  return true;
}

absl::Status Call::Gone() const {
  return absl::UnavailableError(
      absl::StrCat("the server of ", array_, " ended before it answered"));
}

control::Reply Request(const std::string& array, const control::Words& request,
                       absl::Duration patience) {
  ASSIGN_OR_RETURN(Call call, Call::Connect(array));
  RETURN_IF_ERROR(call.Send(request));
  if (!call.Answered(patience)) {
    return absl::DeadlineExceededError(
        absl::StrCat("the server of ", array, " does not answer"));
  }
  return call.Receive();
}

absl::StatusOr<AttributeValues> ListAttributes(const std::string& array,
                                               absl::Duration patience) {
  ASSIGN_OR_RETURN(const control::Words words,
                   Request(array, {"list"}, patience));
  AttributeValues values;
  for (size_t i = 0; i + 1 < words.size(); i += 2)
    values[words[i]] = words[i + 1];
  return values;
}

}  // namespace nbdraid::tools
