#include "journal/writer.h"

#include <algorithm>
#include <optional>

#include "glog/logging.h"
#include "io/crc32c.h"
#include "io/status_macros.h"
#include "journal/resume_point.h"

namespace nbdraid::journal {
namespace {

using io::Durability;
using io::kPageSize;
using io::Task;

constexpr uint64_t kMostBatchPages = 1024;
constexpr uint64_t kMostFuaPages = 128;
constexpr uint64_t kClearingPages = 64;

// Each stretch costs a primer, and holds the tail back by up to its length.
uint64_t StretchPages(const Ring& ring) {
  return std::min<uint64_t>(ring.pages() / 8, 16384);
}

}  // namespace

Writer::Writer(Ring& ring, Space& space, uint64_t sequence)
    : ring_(ring),
      space_(space),
      sequence_(sequence),
      durable_(head()),
      stale_begin_(space.head()),
      stale_end_(space.tail() + ring.pages()),
      written_(ring.loop()),
      flushing_(ring.loop(), 1) {}

Task<absl::Status> Writer::Append(std::span<Item> items, Durability durability,
                                  std::span<const Entry> primer) {
  Request request{.items = items, .durability = durability, .primer = primer};
  for (const Item& item : items) request.pages += item.entry.page_count;
  co_await ring_.loop().WorkOnBytes(request.pages * kPageSize, [&] {
    for (Item& item : items) {
      for (size_t i = 0; i < item.entry.page_count; ++i)
        item.entry.pages[i].checksum =
            io::Crc32c(ring_.seed(), {item.content[i], kPageSize});
    }
  });
  co_return co_await Submit(request);
}

Task<absl::StatusOr<Position>> Writer::AppendNotes(std::span<const Note> notes,
                                                   Durability durability) {
  CHECK(!notes.empty());
  Request request{.durability = durability, .notes = notes};
  CO_RETURN_IF_ERROR(co_await Submit(request));
  co_return request.start;
}

Task<absl::Status> Writer::Submit(Request& request) {
  queue_.push_back(&request);
  // Whoever finds the log idle writes for all who wait.
  while (!request.done) {
    if (writing_) {
      co_await written_.Wait();
    } else {
      co_await WriteQueued();
    }
  }
  CO_RETURN_IF_ERROR(request.status);
  if (request.durability == Durability::kVolatile) co_return absl::OkStatus();
  const absl::Status flushed = co_await Flush();
  if (!flushed.ok()) ForEachPin(request, &Space::Unpin);
  co_return flushed;
}

void Writer::ForEachPin(const Request& request,
                        void (Space::*visit)(Position)) {
  for (const Item& item : request.items) {
    if (item.entry.type == EntryType::kData)
      (space_.*visit)(space_.Locate(item.entry.pages[0]));
  }
  if (!request.notes.empty()) (space_.*visit)(request.start);
}

Task<> Writer::EndStretch() {
  space_.CloseStretch();
  if (!space_.StretchPassesHead()) co_return;
  co_await written_.Wait();
  // The next batch may begin a stretch at the head, and none may span it.
  if (space_.open_stretch() != space_.head()) space_.CutStretch();
}

Task<absl::Status> Writer::Flush() {
  const Position target = space_.head();
  if (durable() >= target) co_return absl::OkStatus();
  const io::Semaphore::Permit turn = co_await flushing_.Acquire();
  if (durable() >= target) co_return absl::OkStatus();
  CO_RETURN_IF_ERROR(failure_);
  const Mark covered = head();
  const absl::Time began = ring_.loop().Now();
  failure_.Update(co_await ring_.Flush());
  CO_RETURN_IF_ERROR(failure_);
  if (covered.position > durable()) durable_ = covered;
  volatile_since_ = durable() == space_.head() ? absl::InfiniteFuture() : began;
  co_return absl::OkStatus();
}

Task<absl::StatusOr<Position>> Writer::WriteFreshStart() {
  CHECK(queue_.empty() && !writing_ && !space_.pinned());
  // Should a new log's first record go bad, an earlier log must not pass for
  // the rest of it.
  if (space_.used() == 0) {
    CO_RETURN_IF_ERROR(co_await WipeRecords(
        space_.head(), space_.head() + std::min(kWidestGap + 1, ring_.pages()),
        0));
  }
  const io::Buffer page(kPageSize);
  MetaBuilder(page.bytes(), FreshSequence(), ring_.PageOf(space_.head()))
      .Seal(ring_.seed());
  const io::ConstBytes piece = page.bytes();
  CO_RETURN_IF_ERROR(
      co_await ring_.Write(space_.head(), {&piece, 1}, Durability::kDurable));
  co_return space_.head();
}

void Writer::Restarted() {
  sequence_ = FreshSequence() + 1;
  ends_with_notes_ = false;
  space_.MoveTail(space_.BoundaryAtHead());
  space_.AddRecord(1, ring_.loop().Now());
  durable_ = head();
  stale_begin_ = stale_end_ = space_.head();
  volatile_since_ = absl::InfiniteFuture();
}

Task<absl::Status> Writer::StartNew() {
  CO_RETURN_IF_ERROR((co_await WriteFreshStart()).status());
  Restarted();
  co_return absl::OkStatus();
}

uint64_t Writer::FreshSequence() const {
  return sequence_ + FreshStartLeap(ring_);
}

Task<> Writer::WriteQueued() {
  writing_ = true;
  co_await ring_.loop().Yield();
  const Batch batch = TakeBatch();
  const absl::Status status = co_await WriteBatch(batch);
  if (!status.ok()) space_.CutStretch();
  if (absl::IsResourceExhausted(status)) {
    // Part of the batch may have been written, and must not come to life.
    stale_begin_ = space_.head();
    stale_end_ = std::max(stale_end_, batch.end);
    (co_await ClearStaleRecords(space_.head())).IgnoreError();
  } else {
    failure_.Update(status);
  }
  for (Request* request : batch.requests) {
    request->status = status;
    request->done = true;
    if (status.ok()) ForEachPin(*request, &Space::Pin);
  }
  writing_ = false;
  written_.NotifyAll();
}

Writer::Batch Writer::TakeBatch() {
  Batch batch;
  uint64_t pages = 0;
  uint64_t entries = 0;
  std::span<const Entry> primer;
  while (!queue_.empty() && pages < kMostBatchPages) {
    Request* request = batch.requests.emplace_back(queue_.front());
    queue_.pop_front();
    pages += request->pages;
    entries += request->items.size();
    batch.notes += request->notes.size();
    request->start = space_.head();
    batch.wants_durability |= request->durability == Durability::kDurable;
    if (!request->primer.empty()) primer = request->primer;
  }
  const std::optional<Position> stretch = space_.open_stretch();
  if (!primer.empty() &&
      (!stretch || space_.head() - *stretch >= StretchPages(ring_))) {
    batch.primer = primer;
    space_.BeginStretch(space_.head());
  }
  LayOut(batch, entries);
  if (!primer.empty()) space_.ExtendStretch(batch.end);
  return batch;
}

void Writer::LayOut(Batch& batch, uint64_t entries) {
  batch.meta_pages =
      io::Buffer((MetaPagesFor(entries) + batch.notes + 1) * kPageSize);
  batch.end = space_.head();
  const auto add_page = [&](const std::byte* page) {
    io::AppendPiece(batch.pieces, io::ConstBytes(page, kPageSize));
    ++batch.record_pages.back();
    ++batch.end;
  };
  const auto open_record = [&] {
    const size_t index = batch.record_pages.size();
    const io::Bytes page =
        batch.meta_pages.bytes().subspan(index * kPageSize, kPageSize);
    MetaBuilder meta(page, sequence_ + index, ring_.PageOf(batch.end));
    meta.Vouch(durable_.sequence);
    batch.record_pages.push_back(0);
    add_page(page.data());
    return meta;
  };
  MetaBuilder meta = open_record();
  if (!batch.primer.empty()) {
    batch.zeros = io::Buffer::Zeroed(kPageSize);
    const uint32_t checksum = io::Crc32c(ring_.seed(), batch.zeros.bytes());
    for (Entry entry : batch.primer) {
      entry.pages.fill({.checksum = checksum});
      CHECK(meta.Add(entry)) << "a primer must be one record";
      for (size_t i = 0; i < entry.page_count; ++i)
        add_page(batch.zeros.data());
    }
    meta.Seal(ring_.seed());
    meta = open_record();
  }
  const auto add = [&](const auto& entry) {
    while (!meta.Add(entry)) {
      meta.Seal(ring_.seed());
      meta = open_record();
    }
  };
  for (Request* request : batch.requests) {
    for (Item& item : request->items) {
      add(item.entry);
      for (size_t i = 0; i < item.entry.page_count; ++i) {
        item.entry.pages[i].position = static_cast<uint32_t>(batch.end.value());
        add_page(item.content[i]);
      }
    }
  }
  for (const Request* request : batch.requests) {
    for (const Note& note : request->notes) add(note);
  }
  meta.Seal(ring_.seed());
}

Task<absl::Status> Writer::WriteBatch(const Batch& batch) {
  CO_RETURN_IF_ERROR(failure_);
  CHECK_LE(batch.end - space_.head(), space_.free()) << "no room in the log";
  CO_RETURN_IF_ERROR(co_await ClearStaleRecords(batch.end));
  // FUA saves a flush, but covers nothing that came before. After a large batch
  // a flush is better, as the next batch is written meanwhile.
  const bool fua = batch.wants_durability && durable() == space_.head() &&
                   batch.end - space_.head() <= kMostFuaPages;
  CO_RETURN_IF_ERROR(
      co_await ring_.Write(space_.head(), batch.pieces,
                           fua ? Durability::kDurable : Durability::kVolatile));
  const absl::Time now = ring_.loop().Now();
  for (const uint64_t pages : batch.record_pages) space_.AddRecord(pages, now);
  sequence_ += batch.record_pages.size();
  ends_with_notes_ = batch.notes > 0;
  if (fua) {
    durable_ = head();
  } else {
    volatile_since_ = std::min(volatile_since_, now);
  }
  co_return absl::OkStatus();
}

// A log that goes on from a gap uses the sequence numbers again that were lost
// there. A record that survived beyond the gap could then follow one of ours,
// or vouch for it, so such records are wiped, durably, before the head comes
// near them.
Task<absl::Status> Writer::ClearStaleRecords(Position through) {
  through += kWidestGap;
  if (stale_begin_ > through || stale_begin_ >= stale_end_)
    co_return absl::OkStatus();
  const Position end = std::min(stale_end_, through + kClearingPages);
  CO_RETURN_IF_ERROR(co_await WipeRecords(stale_begin_, end, sequence_));
  stale_begin_ = end;
  co_return absl::OkStatus();
}

Task<absl::Status> Writer::WipeRecords(Position begin, Position end,
                                       uint64_t from_sequence) {
  const io::Buffer pages((end - begin) * kPageSize);
  const io::Buffer zeros = io::Buffer::Zeroed(kPageSize);
  const io::ConstBytes piece = zeros.bytes();
  for (const Ring::Copy& copy : ring_.copies()) {
    const bool readable =
        (co_await ring_.Read(copy, begin, pages.bytes())).ok();
    for (Position at = begin; at < end; ++at) {
      const io::ConstBytes page =
          pages.bytes().subspan((at - begin) * kPageSize, kPageSize);
      const std::optional<uint64_t> sequence =
          MetaSequence(page, ring_.seed(), ring_.PageOf(at));
      if (readable && (!sequence || *sequence < from_sequence)) continue;
      CO_RETURN_IF_ERROR(
          co_await ring_.Write(at, {&piece, 1}, Durability::kDurable));
    }
  }
  co_return absl::OkStatus();
}

}  // namespace nbdraid::journal
