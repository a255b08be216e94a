#include "journal/reader.h"

#include <algorithm>
#include <deque>
#include <memory>
#include <optional>
#include <utility>

#include "io/crc32c.h"
#include "io/status_macros.h"
#include "io/sync.h"
#include "journal/resume_point.h"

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
    const Position at = next_;
    ++next_;
    // The bad sector may be another page.
    if (!window.status.ok())
      CO_RETURN_IF_ERROR(co_await ring_.Read(copy_, at, page));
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

class Scanner {
 public:
  Scanner(const Ring& ring, const Ring::Copy& copy, Position tail,
          Unreadable unreadable)
      : ring_(ring),
        copy_(copy),
        salvaging_(unreadable == Unreadable::kSalvage),
        end_(tail + ring.pages()),
        stream_(ring, copy, tail),
        span_{.tail = {.position = tail}, .head = {.position = tail}} {}

  Task<absl::StatusOr<Span>> Run(
      const std::function<absl::Status(const Record&)>& visit) {
    while (true) {
      read_error_ = absl::OkStatus();
      const std::optional<Record> record = co_await ReadMeta();
      if (!record) {
        if (span_.empty() || !co_await PassLostRecords()) break;
        continue;
      }
      if (const BadPages bad = co_await CountBadPages(*record); bad.all() > 0) {
        span_.torn = !co_await WasDurable() && !co_await Salvage(*record, bad);
        if (span_.torn) break;
        span_.bad_pages += bad.all();
        NoteDamage();
      }
      CO_RETURN_IF_ERROR(visit(*record));
      span_.head.position += record->pages;
      ++span_.head.sequence;
    }
    if (!salvaging_) CO_RETURN_IF_ERROR(read_error_);
    span_.salvaged |= !read_error_.ok();
    co_return span_;
  }

  Task<> Close() { return stream_.Close(); }

 private:
  struct BadPages {
    uint64_t all() const { return unreadable + wrong; }

    uint64_t unreadable = 0;
    uint64_t wrong = 0;
  };

  Task<std::optional<Record>> ReadMeta() {
    const absl::StatusOr<io::ConstBytes> meta = co_await stream_.Next();
    read_error_.Update(meta.status());
    if (!meta.ok()) co_return std::nullopt;
    const std::optional<uint64_t> sequence =
        MetaSequence(*meta, ring_.seed(), ring_.PageOf(span_.head.position));
    if (!sequence) co_return std::nullopt;
    if (span_.empty()) span_.tail.sequence = span_.head.sequence = *sequence;
    if (*sequence != span_.head.sequence) co_return std::nullopt;
    span_.durable_before = std::max(span_.durable_before, DurableBefore(*meta));
    std::optional<Record> record = ParseRecord(*meta, span_.head);
    if (record && span_.head.position + record->pages >= end_) record.reset();
    co_return record;
  }

  Task<BadPages> CountBadPages(const Record& record) {
    BadPages bad;
    for (const Entry& entry : record.entries) {
      for (const PageRef ref : entry.refs()) {
        const absl::StatusOr<io::ConstBytes> page = co_await stream_.Next();
        read_error_.Update(page.status());
        if (!page.ok()) {
          ++bad.unreadable;
        } else if (io::Crc32c(ring_.seed(), *page) != ref.checksum) {
          ++bad.wrong;
        }
      }
    }
    // A record that is torn ends the log, whatever its other pages hold.
    if (bad.wrong > 0) read_error_ = absl::OkStatus();
    co_return bad;
  }

  // Whether to keep a record that may have been durable. Its unreadable pages
  // then cost their blocks, so there must be something to gain.
  Task<bool> Salvage(const Record& record, BadPages bad) {
    if (!salvaging_ || bad.wrong > 0) co_return false;
    span_.salvaged = true;
    co_return bad.unreadable + 1 < record.pages ||
        (co_await FindResumePoint(ring_, copy_, span_.head, end_, Proof::kNone))
            .has_value();
  }

  Task<bool> WasDurable() {
    if (span_.head.sequence >= span_.durable_before) {
      if (const std::optional<ResumePoint> resume =
              co_await FindResumePoint(ring_, copy_, span_.head, end_)) {
        span_.durable_before = resume->durable_before;
      }
    }
    co_return span_.head.sequence < span_.durable_before;
  }

  // False if the log ends here.
  Task<bool> PassLostRecords() {
    const bool salvage = salvaging_ && !read_error_.ok();
    const std::optional<ResumePoint> resume =
        co_await FindResumePoint(ring_, copy_, span_.head, end_,
                                 salvage ? Proof::kNone : Proof::kVouched);
    if (!resume) co_return false;
    NoteDamage();
    span_.lost_records += resume->next.sequence - span_.head.sequence;
    while (++span_.head.position < resume->next.position)
      (co_await stream_.Next()).IgnoreError();
    span_.head.sequence = resume->next.sequence;
    co_return true;
  }

  void NoteDamage() {
    if (!span_.first_damage) span_.first_damage = span_.head.position;
  }

  const Ring& ring_;
  Ring::Copy copy_;
  bool salvaging_;
  Position end_;
  PageStream stream_;
  Span span_;
  absl::Status read_error_;  // In the record at the head.
};

}  // namespace

Task<absl::StatusOr<Span>> Scan(
    const Ring& ring, Ring::Copy copy, Position tail,
    std::function<absl::Status(const Record&)> visit, Unreadable unreadable) {
  Scanner scanner(ring, copy, tail, unreadable);
  absl::StatusOr<Span> span = co_await scanner.Run(visit);
  co_await scanner.Close();
  co_return span;
}

}  // namespace nbdraid::journal
