#include "journal/reader.h"

#include <algorithm>
#include <optional>
#include <utility>

#include "io/crc32c.h"
#include "io/status_macros.h"
#include "io/sync.h"

namespace nbdraid::journal {
namespace {

using io::kPageSize;
using io::Task;

// Reads grow, so that a short log costs little and a long one streams.
constexpr uint64_t kFirstReadPages = 8;
constexpr uint64_t kLargestReadPages = 512;
constexpr size_t kReadsAhead = 4;

// Hands out the pages of one lap of the ring in order, reading ahead.
class PageStream {
 public:
  PageStream(const Ring& ring, Ring::Copy copy, Position start)
      : ring_(ring),
        copy_(std::move(copy)),
        next_(start),
        requested_(start),
        end_(start + ring.pages()) {}

  // The page is valid until the next call.
  Task<absl::StatusOr<io::ConstBytes>> Next() {
    if (!windows_.empty() && next_ == windows_.front()->end)
      windows_.pop_front();
    const size_t depth = read_pages_ == kLargestReadPages ? kReadsAhead : 1;
    while (windows_.size() < depth && requested_ < end_) ReadAhead();
    Window& window = *windows_.front();
    window.status.Update(co_await window.read.Join());
    const io::Bytes page = window.buffer.bytes()
                               .last((window.end - next_) * kPageSize)
                               .first(kPageSize);
    // The bad sector may lie beyond the end of the log.
    if (!window.status.ok())
      CO_RETURN_IF_ERROR(co_await ring_.Read(copy_, next_, page));
    ++next_;
    co_return page;
  }

  Task<> Close() {
    for (const auto& window : windows_)
      (co_await window->read.Join()).IgnoreError();
  }

 private:
  struct Window {
    explicit Window(io::Loop& loop) : read(loop) {}

    Position end;
    io::Buffer buffer;
    io::TaskGroup read;
    absl::Status status;
  };

  void ReadAhead() {
    const uint64_t pages = std::min(read_pages_, end_ - requested_);
    Window& window =
        *windows_.emplace_back(std::make_unique<Window>(ring_.loop()));
    window.end = requested_ + pages;
    window.buffer = io::Buffer(pages * kPageSize);
    window.read.Spawn(ring_.Read(copy_, requested_, window.buffer.bytes()));
    requested_ = window.end;
    read_pages_ = std::min(2 * read_pages_, kLargestReadPages);
  }

  const Ring& ring_;
  Ring::Copy copy_;
  Position next_;
  Position requested_;
  Position end_;
  uint64_t read_pages_ = kFirstReadPages;
  std::deque<std::unique_ptr<Window>> windows_;
};

Task<absl::StatusOr<bool>> PagesAreIntact(PageStream& stream,
                                          const Record& record, uint32_t seed) {
  for (const Entry& entry : record.entries) {
    for (const PageRef ref : entry.refs()) {
      CO_ASSIGN_OR_RETURN(const io::ConstBytes page, co_await stream.Next());
      if (io::Crc32c(seed, page) != ref.checksum) co_return false;
    }
  }
  co_return true;
}

Task<absl::StatusOr<Span>> ScanStream(
    const Ring& ring, PageStream& stream, Position tail,
    absl::FunctionRef<absl::Status(const Record&)> visit) {
  Span span{.tail = {.position = tail}, .head = {.position = tail}};
  while (true) {
    CO_ASSIGN_OR_RETURN(const io::ConstBytes meta, co_await stream.Next());
    const std::optional<uint64_t> sequence =
        MetaSequence(meta, ring.seed(), ring.PageOf(span.head.position));
    if (!sequence) break;
    if (span.empty()) span.tail.sequence = span.head.sequence = *sequence;
    if (*sequence != span.head.sequence) break;
    const std::optional<Record> record = ParseRecord(meta, span.head);
    if (!record || span.head.position + record->pages >= tail + ring.pages())
      break;
    CO_ASSIGN_OR_RETURN(const bool intact,
                        co_await PagesAreIntact(stream, *record, ring.seed()));
    span.torn = !intact;
    if (span.torn) break;
    CO_RETURN_IF_ERROR(visit(*record));
    span.head = {.position = span.head.position + record->pages,
                 .sequence = *sequence + 1};
  }
  co_return span;
}

}  // namespace

Task<absl::StatusOr<Span>> Scan(
    const Ring& ring, Ring::Copy copy, Position tail,
    std::function<absl::Status(const Record&)> visit) {
  PageStream stream(ring, std::move(copy), tail);
  absl::StatusOr<Span> span = co_await ScanStream(ring, stream, tail, visit);
  co_await stream.Close();
  co_return span;
}

}  // namespace nbdraid::journal
