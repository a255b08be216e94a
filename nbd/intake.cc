#include "nbd/intake.h"

#include <algorithm>
#include <cstring>
#include <optional>

#include "absl/time/clock.h"
#include "io/status_macros.h"

namespace nbdraid::nbd {
namespace {

absl::Status Stopped() {
  return absl::CancelledError("the server is stopping");
}

}  // namespace

io::Task<absl::StatusOr<Request>> Intake::NextRequest() {
  if (unread_.size() < kRequestBytes)
    CO_RETURN_IF_ERROR(co_await Gather(kRequestBytes, true));
  if (stopping() && loop_.Now() >= stop_at_) co_return Stopped();
  const std::optional<Request> request = ParseRequest(Take(kRequestBytes));
  if (!request) {
    co_return absl::InvalidArgumentError(
        "a request has the wrong magic number");
  }
  co_return *request;
}

io::Task<absl::StatusOr<size_t>> Intake::Fill(io::Bytes bytes,
                                              const PayloadPool& pool) {
  size_t filled = 0;
  std::optional<absl::Time> waiting_since;
  absl::Time last_progress;
  size_t filled_then = 0;
  while (true) {
    const io::ConstBytes buffered = Take(bytes.size() - filled);
    std::ranges::copy(buffered, bytes.subspan(filled).data());
    filled += buffered.size();
    const io::Bytes rest = bytes.subspan(filled);
    if (rest.empty()) co_return filled;

    // A short rest comes through the buffer, with the requests that follow it.
    const bool direct = rest.size() >= kBufferBytes / 2;
    const bool aside = rest.size() >= io::Loop::kManyBytes && !stopping() &&
                       stream_.CanReceiveAside();
    CO_ASSIGN_OR_RETURN(const size_t received,
                        aside ? co_await ReceiveAside(rest)
                              : Receive(direct ? rest : buffer_.bytes()));
    if (direct) {
      filled += received;
    } else {
      unread_ = buffer_.bytes().first(received);
    }
    if (received > 0) continue;

    if (!waiting_since || filled > filled_then) last_progress = loop_.Now();
    if (!waiting_since) waiting_since = last_progress;
    filled_then = filled;
    if (pool.Overstayed(*waiting_since, last_progress)) co_return filled;
    co_await stream_.WaitReadable(loop_.Now() + PayloadPool::kGrace);
  }
}

io::Task<absl::Status> Intake::Discard(uint64_t count) {
  while (count > 0) {
    CO_RETURN_IF_ERROR(co_await AwaitPayload());
    count -= Take(count).size();
  }
  co_return absl::OkStatus();
}

// Gets `count` bytes into the buffer. It always lets other clients have a turn.
io::Task<absl::Status> Intake::Gather(size_t count, bool between_requests) {
  while (unread_.size() < count) {
    const size_t kept = unread_.size();
    const bool idle = between_requests && kept == 0;
    if (drained_ && !(idle && stopping())) {
      co_await stream_.WaitReadable(stop_at_);
    } else {
      co_await loop_.Yield();
    }
    if (kept > 0) std::memmove(buffer_.data(), unread_.data(), kept);
    CO_ASSIGN_OR_RETURN(const size_t received,
                        Receive(buffer_.bytes().subspan(kept)));
    unread_ = buffer_.bytes().first(kept + received);
    if (received == 0 && idle && stopping()) co_return Stopped();
  }
  co_return absl::OkStatus();
}

io::ConstBytes Intake::Take(size_t most) {
  const io::ConstBytes taken = unread_.first(std::min(most, unread_.size()));
  unread_ = unread_.subspan(taken.size());
  return taken;
}

absl::StatusOr<size_t> Intake::Receive(io::Bytes bytes) {
  if (stopping() && loop_.Now() >= stop_at_) return Stopped();
  ASSIGN_OR_RETURN(const size_t received, stream_.TryReceive(bytes));
  drained_ = received < bytes.size();
  return received;
}

// Goes on for as long as the bytes keep coming quickly.
io::Task<absl::StatusOr<size_t>> Intake::ReceiveAside(io::Bytes bytes) {
  constexpr absl::Duration kLongestGap = absl::Milliseconds(1);
  size_t filled = 0;
  absl::Status status;
  co_await loop_.WorkOnBytes(bytes.size(), [&] {
    const absl::Time until = absl::Now() + PayloadPool::kGrace;
    do {
      const absl::StatusOr<size_t> received =
          stream_.TryReceive(bytes.subspan(filled));
      status = received.status();
      filled += received.value_or(0);
    } while (status.ok() && filled < bytes.size() && absl::Now() < until &&
             stream_.BlockUntilReadable(kLongestGap));
  });
  CO_RETURN_IF_ERROR(status);
  drained_ = filled < bytes.size();
  co_return filled;
}

}  // namespace nbdraid::nbd
