#include "nbd/tls_stream.h"

#include <gnutls/gnutls.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <utility>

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
            gnutls_init(&session_, GNUTLS_SERVER | GNUTLS_NONBLOCK))
      co_return Failure(error);
    CO_RETURN_IF_ERROR(credentials.ApplyTo(session_));
    gnutls_transport_set_ptr(session_, this);
    gnutls_transport_set_pull_function(session_, Pull);
    gnutls_transport_set_push_function(session_, Push);
    gnutls_handshake_set_timeout(session_, 0);  // The connection has its own.
    while (const int error = gnutls_handshake(session_)) {
      if (gnutls_error_is_fatal(error) != 0) {
        gnutls_alert_send_appropriate(session_, error);
        co_return absl::UnauthenticatedError(Failure(error).message());
      }
      if (gnutls_record_get_direction(session_) == 0) {
        co_await plain_->WaitReadable(absl::InfiniteFuture());
      } else {
        co_await plain_->WaitWritable(absl::InfiniteFuture());
      }
    }
    co_return absl::OkStatus();
  }

  absl::StatusOr<size_t> TryReceive(io::Bytes bytes) override {
    size_t filled = 0;
    while (input_ended_.ok() && filled < bytes.size()) {
      const ssize_t result = gnutls_record_recv(session_, bytes.data() + filled,
                                                bytes.size() - filled);
      if (result == GNUTLS_E_AGAIN || result == GNUTLS_E_INTERRUPTED) break;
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

  // GnuTLS keeps a record that the socket did not take. All of it but one byte
  // is reported as sent, so the caller comes back and the record gets finished.
  absl::StatusOr<size_t> TrySend(
      std::span<const io::ConstBytes> pieces) override {
    const size_t record_bytes =
        std::min(kRecordBytes, gnutls_record_get_max_size(session_));
    RecordCutter cutter(pieces);
    size_t sent = 0;
    while (true) {
      const io::ConstBytes record =
          cutter.Next(record_unfinished_ ? 1 : record_bytes);
      if (record.empty()) return sent;
      const ssize_t result =
          record_unfinished_
              ? gnutls_record_send(session_, nullptr, 0)
              : gnutls_record_send(session_, record.data(), record.size());
      const bool resumed =
          std::exchange(record_unfinished_, result == GNUTLS_E_AGAIN);
      if (record_unfinished_) return sent + record.size() - 1;
      if (result < 0) return Failure(result);
      if (!resumed && std::cmp_less(result, record.size()))
        return sent + result;
      sent += record.size();
    }
  }

  io::Task<> WaitReadable(absl::Time deadline) override {
    if (input_ended_.ok() && gnutls_record_check_pending(session_) == 0)
      co_await plain_->WaitReadable(deadline);
  }
  io::Task<> WaitWritable(absl::Time deadline) override {
    return plain_->WaitWritable(deadline);
  }
  void Wake() override { plain_->Wake(); }
  void Close() override { plain_->Close(); }

  io::Task<> Drain(absl::Time deadline) override {
    if (!record_unfinished_) gnutls_bye(session_, GNUTLS_SHUT_WR);
    return plain_->Drain(deadline);
  }

 private:
  static absl::Status Failure(ssize_t error) {
    return absl::AbortedError(
        absl::StrCat("TLS: ", gnutls_strerror(static_cast<int>(error))));
  }

  static ssize_t Pull(void* self, void* data, size_t size) {
    auto& stream = *static_cast<TlsStream*>(self);
    return stream.Report(
        stream.plain_->TryReceive({static_cast<std::byte*>(data), size}));
  }

  static ssize_t Push(void* self, const void* data, size_t size) {
    auto& stream = *static_cast<TlsStream*>(self);
    const io::ConstBytes bytes(static_cast<const std::byte*>(data), size);
    return stream.Report(stream.plain_->TrySend({&bytes, 1}));
  }

  ssize_t Report(const absl::StatusOr<size_t>& moved) {
    if (absl::IsOutOfRange(moved.status())) return 0;
    if (moved.ok() && *moved > 0) return static_cast<ssize_t>(*moved);
    gnutls_transport_set_errno(session_, moved.ok() ? EAGAIN : EIO);
    return -1;
  }

  const std::unique_ptr<io::Stream> plain_;
  gnutls_session_t session_ = nullptr;
  absl::Status input_ended_;
  bool record_unfinished_ = false;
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
