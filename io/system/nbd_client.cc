#include "io/system/nbd_client.h"

#include <poll.h>

#include <algorithm>
#include <cerrno>
#include <utility>

#include "absl/strings/str_cat.h"
#include "io/status_macros.h"

namespace nbdraid::io {
namespace {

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

NbdClient::NbdClient(SystemLoop& loop, absl::Duration timeout)
    : loop_(loop),
      handle_(nbd_create()),
      watchdog_(
          loop, timeout,
          [this, timeout] {
            Lose(absl::StrCat("no answer in ", absl::FormatDuration(timeout)));
          }),
      pump_(loop) {}

NbdClient::~NbdClient() {
  if (handle_ == nullptr) return;
  if (nbd_aio_is_ready(handle_) == 1) nbd_aio_disconnect(handle_, 0);
  nbd_close(handle_);
}

Task<absl::StatusOr<std::unique_ptr<NbdClient>>> NbdClient::Connect(
    SystemLoop& loop, std::string uri, absl::Duration timeout) {
  std::unique_ptr<NbdClient> client(new NbdClient(loop, timeout));
  CO_RETURN_IF_ERROR(co_await client->Handshake(uri));
  co_return client;
}

Task<absl::Status> NbdClient::Handshake(const std::string& uri) {
  if (handle_ == nullptr)
    co_return absl::InternalError(absl::StrCat(uri, ": ", LastError()));
  nbd_set_uri_allow_local_file(handle_, true);  // For TLS keys.
  nbd_add_meta_context(handle_, LIBNBD_CONTEXT_BASE_ALLOCATION);
  // Looking a host name up blocks.
  co_await loop_.Offload([&] {
    if (nbd_aio_connect_uri(handle_, uri.c_str()) != 0) loss_ = LastError();
  });
  const Watchdog::Watch watch(watchdog_);
  while (loss_.empty() && nbd_aio_is_ready(handle_) != 1) co_await Step();
  if (loss_.empty()) co_return absl::OkStatus();
  co_return absl::NotFoundError(absl::StrCat(uri, ": cannot connect: ", loss_));
}

Task<int> NbdClient::Run(Starter start) {
  if (!loss_.empty()) co_return ENOTCONN;
  Command command;
  // NOLINTNEXTLINE(readability-non-const-parameter): libnbd fixes the type.
  const auto record = [](void* data, int* error) {
    static_cast<Command*>(data)->error = *error;
    return 1;  // libnbd may forget the command.
  };
  if (start(handle_, {.callback = record, .user_data = &command}) < 0) {
    // libnbd may or may not have kept it. Only closing settles that.
    Lose(LastError());
  }
  // A start that breaks the connection still succeeds.
  if (WantedEvents() == 0) Lose(kClosed);
  const Watchdog::Watch watch(watchdog_);
  commands_.push_back(&command);
  co_await Suspend([&](std::coroutine_handle<> self) {
    command.waiter = self;
    if (pump_.size() == 0) {
      pump_.Spawn(Pump());
    } else if (watch_ &&
               (NeedsAttention() || (WantedEvents() & ~watched_events_) != 0)) {
      watch_->Interrupt();
    }
  });
  co_return command.error.value_or(ENOTCONN);
}

Task<> NbdClient::Pump() {
  while (!commands_.empty()) {
    if (!NeedsAttention()) co_await Step();
    if (!loss_.empty()) nbd_close(std::exchange(handle_, nullptr));
    std::erase_if(commands_, [&](const Command* command) {
      const bool ended = command->error || handle_ == nullptr;
      if (ended) loop_.Post(command->waiter);
      return ended;
    });
  }
}

// Waits for the socket once, and lets libnbd act on it.
Task<> NbdClient::Step() {
  watched_events_ = WantedEvents();
  if (watched_events_ != 0) {
    const int ready = co_await watch_.emplace(loop_, nbd_aio_get_fd(handle_))
                          .Wait(watched_events_);
    const int broken = POLLERR | POLLHUP | POLLRDHUP;
    const int usable = WantedEvents() & ((ready & broken) != 0 ? ~0 : ready);
    if (((usable & POLLIN) != 0 ? nbd_aio_notify_read(handle_)
         : usable != 0          ? nbd_aio_notify_write(handle_)
                                : 0) != 0) {
      Lose(LastError());
    }
  }
  if (WantedEvents() == 0) Lose(kClosed);
}

int NbdClient::WantedEvents() const {
  const unsigned direction = nbd_aio_get_direction(handle_);
  return ((direction & LIBNBD_AIO_DIRECTION_READ) != 0 ? POLLIN : 0) |
         ((direction & LIBNBD_AIO_DIRECTION_WRITE) != 0 ? POLLOUT : 0);
}

bool NbdClient::NeedsAttention() const {
  return !loss_.empty() ||
         std::ranges::any_of(commands_, [](const Command* command) {
           return command->error.has_value();
         });
}

void NbdClient::Lose(std::string reason) {
  if (loss_.empty()) loss_ = std::move(reason);
  if (watch_) watch_->Interrupt();
}

}  // namespace nbdraid::io
