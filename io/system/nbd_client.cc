#include "io/system/nbd_client.h"

#include <algorithm>
#include <cerrno>
#include <utility>

#include "absl/strings/str_cat.h"
#include "io/status_macros.h"

namespace nbdraid::io {
namespace {

using Command = NbdConnection::Command;

constexpr const char* kClosed = "the server closed the connection";

// libnbd's last error on this thread, without the name of the function.
std::string LastError() {
  const char* const error = nbd_get_error();
  const std::string text = error == nullptr ? "unknown error" : error;
  const size_t colon = text.find(": ");
  return text.starts_with("nbd_") && colon != std::string::npos
             ? text.substr(colon + 2)
             : text;
}

}  // namespace

NbdClient::NbdClient(SystemLoop& loop, const OpenOptions& options)
    : loop_(loop),
      connection_(std::make_unique<NbdConnection>()),
      patience_(loop, options,
                [this](std::string reason) { Lose(std::move(reason)); }),
      pump_(loop) {}

Task<absl::StatusOr<std::unique_ptr<NbdClient>>> NbdClient::Connect(
    SystemLoop& loop, std::string uri, OpenOptions options) {
  std::unique_ptr<NbdClient> client(new NbdClient(loop, options));
  CO_RETURN_IF_ERROR(co_await client->Handshake(uri));
  co_return client;
}

Task<absl::Status> NbdClient::Handshake(const std::string& uri) {
  if (handle() == nullptr)
    co_return absl::InternalError(absl::StrCat(uri, ": ", LastError()));
  nbd_set_uri_allow_local_file(handle(), true);  // For TLS keys.
  nbd_add_meta_context(handle(), LIBNBD_CONTEXT_BASE_ALLOCATION);
  // Looking a host name up blocks.
  co_await loop_.Offload([&] {
    identity_ = LastingUriIdentity(uri);
    if (nbd_aio_connect_uri(handle(), uri.c_str()) != 0) loss_ = LastError();
  });
  const Patience::Wait wait(patience_);
  while (loss_.empty() && nbd_aio_is_ready(handle()) != 1) co_await Step();
  if (!loss_.empty()) {
    co_return absl::NotFoundError(
        absl::StrCat(uri, ": cannot connect: ", loss_));
  }
  connection_->listed.emplace(nbd_aio_get_fd(handle()), identity_);
  co_return absl::OkStatus();
}

Task<int> NbdClient::Run(Request request, Starter start) {
  if (!loss_.empty()) co_return ENOTCONN;
  const auto command =
      std::make_shared<Command>(Command{.changes_data = request.changes_data,
                                        .memory = std::move(request.memory)});
  // NOLINTNEXTLINE(readability-non-const-parameter): libnbd fixes the type.
  const auto record = [](void* data, int* error) {
    static_cast<Command*>(data)->error = *error;
    return 1;  // libnbd may forget the command.
  };
  if (start(handle(), {.callback = record, .user_data = command.get()}) < 0) {
    // libnbd may or may not have kept it. Only closing settles that.
    command->changes_data = false;
    Lose(LastError());
  }
  // A start that breaks the connection still succeeds.
  if (connection_->WantedEvents() == 0) Lose(kClosed);
  const Patience::Wait wait(patience_, request.need);
  connection_->commands.push_back(command);
  co_await Suspend([&](std::coroutine_handle<> self) {
    command->waiter = self;
    if (pump_.size() == 0) {
      pump_.Spawn(Pump());
    } else if (watch_ && (NeedsAttention() || (connection_->WantedEvents() &
                                               ~watched_events_) != 0)) {
      watch_->Interrupt();
    }
  });
  co_return command->error.value_or(ENOTCONN);
}

void NbdClient::Abandon(std::string reason) {
  Lose(std::move(reason));
  if (connection_ != nullptr && pump_.size() == 0) Retire();
}

void NbdClient::Lose(std::string reason) {
  if (!loss_.empty()) return;
  loss_ = std::move(reason);
  if (watch_) watch_->Interrupt();
}

Task<> NbdClient::Pump() {
  while (connection_ != nullptr && !connection_->commands.empty()) {
    if (!NeedsAttention()) co_await Step();
    ResumeEnded();
    if (!loss_.empty()) Retire();
  }
}

// Waits for the socket once, and lets libnbd act on it.
Task<> NbdClient::Step() {
  watched_events_ = connection_->WantedEvents();
  if (watched_events_ != 0) {
    const int ready = co_await watch_.emplace(loop_, nbd_aio_get_fd(handle()))
                          .Wait(watched_events_);
    if (!connection_->Notify(ready)) Lose(LastError());
  }
  if (connection_->WantedEvents() == 0) Lose(kClosed);
}

void NbdClient::ResumeEnded() {
  std::erase_if(connection_->commands, [&](const auto& command) {
    if (!command->error) return false;
    // The server cannot exit until we have disconnected, as the protocol says.
    if (command->error == ESHUTDOWN) {
      server_stops_ = true;
      Lose("the server is shutting down");
    }
    loop_.Post(command->waiter);
    return true;
  });
}

bool NbdClient::NeedsAttention() const {
  return !loss_.empty() ||
         std::ranges::any_of(connection_->commands, [](const auto& command) {
           return command->error.has_value();
         });
}

void NbdClient::Retire() {
  for (const auto& command : connection_->commands) loop_.Post(command->waiter);
  RetireNbdConnection(loop_, std::move(connection_), identity_, server_stops_);
}

}  // namespace nbdraid::io
