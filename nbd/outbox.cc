#include "nbd/outbox.h"

#include <algorithm>
#include <utility>

#include "glog/logging.h"

namespace nbdraid::nbd {
namespace {

// With this much queued, waiting for more would only keep the client idle and
// let the data leave the processor's cache.
constexpr size_t kBytesWorthSending = 64 * io::kKiB;
constexpr size_t kMostPieces = 128;

}  // namespace

void Outbox::Push(Reply reply) {
  if (broken_) return;
  const io::ConstBytes data = reply.payload.buffer.bytes();
  pushed_since_send_ += data.size();
  queue_.push_back({.reply = std::move(reply), .data = data});
  if (pushed_since_send_ >= kBytesWorthSending && !blocked_) SendWhatFits();
  changed_.NotifyAll();
}

io::Task<> Outbox::Run() {
  while (!broken_ && !(finished_ && queue_.empty())) {
    if (queue_.empty()) {
      co_await changed_.Wait();
    } else if (blocked_) {
      co_await WaitForClient();
    } else {
      co_await loop_.Yield();
      SendWhatFits();
      if (!blocked_ && !broken_ && !queue_.empty()) co_await Refill();
    }
  }
  queue_.clear();
}

void Outbox::Finish() {
  finished_ = true;
  changed_.NotifyAll();
}

void Outbox::SendWhatFits() {
  pushed_since_send_ = 0;
  blocked_ = false;
  while (!blocked_ && !broken_ && !queue_.empty() && !NeedsRefill()) SendOnce();
}

void Outbox::SendOnce() {
  const size_t offered = CollectPieces();
  const absl::StatusOr<size_t> sent = stream_.TrySend(pieces_);
  if (!sent.ok()) {
    Break();
    return;
  }
  if (*sent > 0) last_progress_ = absl::InfiniteFuture();
  Consume(*sent);
  blocked_ = *sent < offered;
}

size_t Outbox::CollectPieces() {
  pieces_.clear();
  size_t total = 0;
  for (const Entry& entry : queue_) {
    for (const io::ConstBytes piece :
         {entry.reply.header.bytes().subspan(entry.header_sent), entry.data}) {
      if (!piece.empty()) pieces_.push_back(piece);
      total += piece.size();
    }
    if (entry.reply.unread > 0 || pieces_.size() >= kMostPieces) break;
  }
  return total;
}

void Outbox::Consume(size_t count) {
  while (count > 0) {
    Entry& entry = queue_.front();
    const size_t of_header =
        std::min(count, entry.reply.header.size() - entry.header_sent);
    const size_t of_data = std::min(count - of_header, entry.data.size());
    entry.header_sent += of_header;
    entry.data = entry.data.subspan(of_data);
    entry.reply.offset += of_data;
    count -= of_header + of_data;
    if (entry.header_sent == entry.reply.header.size() && entry.data.empty() &&
        entry.reply.unread == 0) {
      queue_.pop_front();
    }
  }
}

bool Outbox::NeedsRefill() const {
  const Entry& first = queue_.front();
  return first.header_sent == first.reply.header.size() && first.data.empty();
}

io::Task<> Outbox::Refill() {
  blocked_ = true;  // Nothing else may be sent meanwhile.
  Entry& entry = queue_.front();
  entry.reply.payload = {};
  const uint64_t offset = entry.reply.offset;
  Payload payload = co_await pool_.AcquireRefill(std::min(
      entry.reply.unread, PayloadPool::kRefillBytes - offset % io::kPageSize));
  const absl::Status status =
      co_await device_.Read(offset, payload.buffer.bytes());
  if (!status.ok()) {
    // The reply's header has already promised success.
    LOG(ERROR) << "closing a client in mid-reply: " << status.message();
    Break();
    co_return;
  }
  entry.data = payload.buffer.bytes();
  entry.reply.unread -= entry.data.size();
  entry.reply.payload = std::move(payload);
  SendWhatFits();
}

io::Task<> Outbox::WaitForClient() {
  const absl::Time start = loop_.Now();
  last_progress_ = std::min(last_progress_, start);
  for (auto entry = queue_.rbegin();
       entry != queue_.rend() && entry->waiting_since > start; ++entry) {
    entry->waiting_since = start;
  }
  if (pool_.Overstayed(queue_.front().waiting_since, last_progress_))
    DropData();
  co_await stream_.WaitWritable(start + PayloadPool::kGrace);
  patience_ -= loop_.Now() - start;
  if (patience_ <= absl::ZeroDuration()) {
    Break();
  } else {
    SendWhatFits();
  }
}

void Outbox::DropData() {
  // The page that is being sent is kept, so that no sector is made of two
  // reads.
  size_t keep = io::kPageSize - queue_.front().reply.offset % io::kPageSize;
  for (Entry& entry : queue_) {
    const io::ConstBytes kept =
        entry.data.first(std::min(entry.data.size(), std::exchange(keep, 0)));
    Payload copy{.buffer =
                     kept.empty() ? io::Buffer() : io::Buffer(kept.size())};
    std::ranges::copy(kept, copy.buffer.data());
    entry.reply.unread += entry.data.size() - kept.size();
    entry.data = copy.buffer.bytes();
    entry.reply.payload = std::move(copy);
  }
}

void Outbox::Break() {
  broken_ = true;
  stream_.Close();
}

}  // namespace nbdraid::nbd
