#include "nbd/tls_stream.h"

#include <gnutls/gnutls.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <mutex>
#include <utility>
#include <vector>

#include "absl/strings/str_cat.h"
#include "io/status_macros.h"

namespace nbdraid::nbd {
namespace {

constexpr size_t kRecordBytes = 16 * io::kKiB;

// Hands out the content of some pieces a record at a time.
class RecordCutter {
 public:
  explicit RecordCutter(std::span<const io::ConstBytes> pieces)
      : pieces_(pieces) {}

  // Empty at the end. It is valid until the next call.
  io::ConstBytes Next(size_t most) {
    size_t size = 0;
    while (size < most && (!current_.empty() || !pieces_.empty())) {
      if (current_.empty()) {
        current_ = pieces_.front();
        pieces_ = pieces_.subspan(1);
      }
      const io::ConstBytes part =
          current_.first(std::min(current_.size(), most - size));
      current_ = current_.subspan(part.size());
      if (part.size() == most) return part;
      std::ranges::copy(part, joined_.data() + size);
      size += part.size();
    }
    return {joined_.data(), size};
  }

 private:
  std::span<const io::ConstBytes> pieces_;
  io::ConstBytes current_;
  std::array<std::byte, kRecordBytes> joined_;
};

class TlsStream final : public io::Stream {
 public:
  explicit TlsStream(std::unique_ptr<io::Stream> plain)
      : plain_(std::move(plain)) {}
  ~TlsStream() override { gnutls_deinit(session_); }

  io::Task<absl::Status> Handshake(const TlsCredentials& credentials) {
    if (const int error =
            gnutls_init(&session_, GNUTLS_SERVER | GNUTLS_NONBLOCK)) {
      co_return Failure(error);
    }
    CO_RETURN_IF_ERROR(credentials.ApplyTo(session_));
    gnutls_transport_set_ptr(session_, this);
    gnutls_transport_set_pull_function(session_, Pull);
    gnutls_transport_set_push_function(session_, Push);
    gnutls_handshake_set_timeout(session_, 0);  // The connection has its own.
    while (true) {
      const int error = gnutls_handshake(session_);
      if (error < 0 && gnutls_error_is_fatal(error) != 0) {
        gnutls_alert_send_appropriate(session_, error);
        co_return absl::UnauthenticatedError(Failure(error).message());
      }
      CO_RETURN_IF_ERROR(co_await plain_->SendAll(unsent_));
      unsent_.clear();
      if (error == 0) co_return absl::OkStatus();
      co_await plain_->WaitReadable(absl::InfiniteFuture());
    }
  }

  absl::StatusOr<size_t> TryReceive(io::Bytes bytes) override {
    size_t filled = 0;
    while (input_ended_.ok() && filled < bytes.size()) {
      const std::scoped_lock lock(session_mutex_);
      const ssize_t result = gnutls_record_recv(session_, bytes.data() + filled,
                                                bytes.size() - filled);
      if (result == GNUTLS_E_AGAIN ||
          result == GNUTLS_E_WARNING_ALERT_RECEIVED) {
        break;
      }
      if (result > 0) {
        filled += result;
      } else if (result == 0 || result == GNUTLS_E_PREMATURE_TERMINATION) {
        input_ended_ = absl::OutOfRangeError("the peer hung up");
      } else {
        input_ended_ = Failure(result);
      }
    }
    if (filled == 0) RETURN_IF_ERROR(input_ended_);
    return filled;
  }

  // A record that the socket did not take is reported as sent but for one byte,
  // so the caller comes back and the record gets finished.
  absl::StatusOr<size_t> TrySend(
      std::span<const io::ConstBytes> pieces) override {
    const std::scoped_lock lock(session_mutex_);
    const size_t record_bytes =
        std::min(kRecordBytes, gnutls_record_get_max_size(session_));
    RecordCutter cutter(pieces);
    size_t sent = 0;
    while (true) {
      const io::ConstBytes record =
          cutter.Next(unsent_.empty() ? record_bytes : 1);
      if (record.empty()) return sent;
      ssize_t taken = 1;
      if (unsent_.empty()) {
        taken = gnutls_record_send(session_, record.data(), record.size());
        if (taken < 0) return Failure(taken);
      } else {
        RETURN_IF_ERROR(SendUnsent());
      }
      sent += taken;
      if (!unsent_.empty()) return sent - 1;
      if (std::cmp_less(taken, record.size())) return sent;
    }
  }

  io::Task<> WaitReadable(absl::Time deadline) override {
    if (input_ended_.ok() && gnutls_record_check_pending(session_) == 0)
      co_await plain_->WaitReadable(deadline);
  }
  io::Task<> WaitWritable(absl::Time deadline) override {
    return plain_->WaitWritable(deadline);
  }
  bool CanReceiveAside() const override { return plain_->CanReceiveAside(); }
  bool BlockUntilReadable(absl::Duration patience) override {
    return plain_->BlockUntilReadable(patience);
  }

  void Wake() override { plain_->Wake(); }
  void Close() override { plain_->Close(); }

  io::Task<> Drain(absl::Time deadline) override {
    if (unsent_.empty()) gnutls_bye(session_, GNUTLS_SHUT_WR);
    return plain_->Drain(deadline);
  }

 private:
  static absl::Status Failure(ssize_t error) {
    return absl::AbortedError(
        absl::StrCat("TLS: ", gnutls_strerror(static_cast<int>(error))));
  }

  static ssize_t Pull(void* self, void* data, size_t size) {
    auto& stream = *static_cast<TlsStream*>(self);
    const absl::StatusOr<size_t> received =
        stream.plain_->TryReceive({static_cast<std::byte*>(data), size});
    if (absl::IsOutOfRange(received.status())) return 0;
    if (!received.ok()) return stream.Refuse(EIO);
    return *received > 0 ? static_cast<ssize_t>(*received)
                         : stream.Refuse(EAGAIN);
  }

  // It takes everything, since GnuTLS cannot resume a record once the client
  // has asked for new keys.
  static ssize_t Push(void* self, const void* data, size_t size) {
    auto& stream = *static_cast<TlsStream*>(self);
    io::ConstBytes bytes(static_cast<const std::byte*>(data), size);
    if (stream.unsent_.empty()) {
      const absl::StatusOr<size_t> sent = stream.plain_->TrySend({&bytes, 1});
      if (!sent.ok()) return stream.Refuse(EIO);
      bytes = bytes.subspan(*sent);
    }
    stream.unsent_.insert(stream.unsent_.end(), bytes.begin(), bytes.end());
    return static_cast<ssize_t>(size);
  }

  ssize_t Refuse(int error) {
    gnutls_transport_set_errno(session_, error);
    return -1;
  }

  absl::Status SendUnsent() {
    const io::ConstBytes bytes = unsent_;
    ASSIGN_OR_RETURN(const size_t sent, plain_->TrySend({&bytes, 1}));
    unsent_.erase(unsent_.begin(),
                  unsent_.begin() + static_cast<ptrdiff_t>(sent));
    return absl::OkStatus();
  }

  const std::unique_ptr<io::Stream> plain_;
  gnutls_session_t session_ = nullptr;
  std::mutex session_mutex_;  // Payloads may be received on another thread.
  absl::Status input_ended_;
  std::vector<std::byte> unsent_;  // What one call of GnuTLS left over.
};

}  // namespace

io::Task<absl::Status> StartTls(std::unique_ptr<io::Stream>& stream,
                                const TlsCredentials& credentials) {
  auto secure = std::make_unique<TlsStream>(std::move(stream));
  TlsStream& session = *secure;
  stream = std::move(secure);
  co_return co_await session.Handshake(credentials);
}

}  // namespace nbdraid::nbd
