#include "nbd/testing/memory_stream.h"

#include <algorithm>
#include <vector>

#include "io/sync.h"

namespace nbdraid::nbd {
namespace {

struct Pipe {
  Pipe(io::Loop& loop, size_t most) : changed(loop), capacity(most) {}

  size_t size() const { return bytes.size() - taken; }

  io::Condition changed;
  size_t capacity;
  std::vector<std::byte> bytes;
  size_t taken = 0;
  bool closed = false;
};

class MemoryStream final : public io::Stream {
 public:
  MemoryStream(std::shared_ptr<Pipe> in, std::shared_ptr<Pipe> out)
      : in_(std::move(in)), out_(std::move(out)) {}
  ~MemoryStream() override { Close(); }

  absl::StatusOr<size_t> TryReceive(io::Bytes bytes) override {
    if (closed_ || (in_->closed && in_->size() == 0))
      return absl::OutOfRangeError("closed");
    const size_t count = std::min(bytes.size(), in_->size());
    std::ranges::copy(io::ConstBytes(in_->bytes).subspan(in_->taken, count),
                      bytes.data());
    in_->taken += count;
    if (in_->size() == 0) in_->bytes.resize(in_->taken = 0);
    if (count > 0) in_->changed.NotifyAll();
    return count;
  }

  absl::StatusOr<size_t> TrySend(
      std::span<const io::ConstBytes> pieces) override {
    if (out_->closed) return absl::AbortedError("closed");
    size_t sent = 0;
    for (io::ConstBytes piece : pieces) {
      piece =
          piece.first(std::min(piece.size(), out_->capacity - out_->size()));
      out_->bytes.insert(out_->bytes.end(), piece.data(),
                         piece.data() + piece.size());
      sent += piece.size();
    }
    if (sent > 0) out_->changed.NotifyAll();
    return sent;
  }

  io::Task<> WaitReadable(absl::Time deadline) override {
    if (in_->size() == 0 && !in_->closed)
      co_await in_->changed.WaitUntil(deadline);
  }

  io::Task<> WaitWritable(absl::Time deadline) override {
    if (out_->size() == out_->capacity && !out_->closed)
      co_await out_->changed.WaitUntil(deadline);
  }

  void Wake() override {
    in_->changed.NotifyAll();
    out_->changed.NotifyAll();
  }

  io::Task<> Drain(absl::Time /*deadline*/) override { co_return; }

  void Close() override {
    closed_ = in_->closed = out_->closed = true;
    Wake();
  }

 private:
  std::shared_ptr<Pipe> in_;
  std::shared_ptr<Pipe> out_;
  bool closed_ = false;
};

}  // namespace

std::pair<std::unique_ptr<io::Stream>, std::unique_ptr<io::Stream>>
ConnectInMemory(io::Loop& loop, size_t capacity) {
  const auto forth = std::make_shared<Pipe>(loop, capacity);
  const auto back = std::make_shared<Pipe>(loop, capacity);
  return {std::make_unique<MemoryStream>(forth, back),
          std::make_unique<MemoryStream>(back, forth)};
}

}  // namespace nbdraid::nbd
