#include "raid/requests.h"

#include <algorithm>
#include <cstring>

#include "io/status_macros.h"
#include "raid/engine.h"

namespace nbdraid::raid {
namespace {

using io::Durability;
using io::kPageSize;
using io::Task;

// The whole pages around a range of bytes.
struct PageSpan {
  PageSpan(uint64_t offset, uint64_t length)
      : first(offset / kPageSize),
        pages(io::DivideUp(offset + length, kPageSize) - first.value()),
        skip(offset % kPageSize) {}

  ArrayPage first;
  uint64_t pages;
  size_t skip;
};

Task<absl::Status> WaitWhileJournalIsSuspended(Engine& engine) {
  Context& context = engine.context;
  const uint64_t stalls = context.stalls;
  while (engine.journal.suspended() && !context.read_only) {
    CO_RETURN_IF_ERROR(engine.roster.Health());
    if (engine.journal.halted()) co_return JournalHalted();
    if (context.stalls != stalls) co_return context.stall;
    co_await context.changed.Wait();
  }
  co_return engine.roster.Health();
}

// Fills `whole` with `bytes` and what lies around them in their pages.
Task<absl::Status> CompletePages(Engine& engine, PageSpan span,
                                 io::ConstBytes bytes, io::Bytes whole) {
  const bool ragged_start = span.skip > 0;
  const bool ragged_end = span.skip + bytes.size() < whole.size();
  io::TaskGroup reads(engine.context.loop);
  if (ragged_start) {
    reads.Spawn(
        engine.reader.ReadForUpdate(span.first, whole.first(kPageSize)));
  }
  if (ragged_end && (span.pages > 1 || !ragged_start)) {
    reads.Spawn(engine.reader.ReadForUpdate(span.first + (span.pages - 1),
                                            whole.last(kPageSize)));
  }
  CO_RETURN_IF_ERROR(co_await reads.Join());
  std::memcpy(&whole[span.skip], bytes.data(), bytes.size());
  co_return absl::OkStatus();
}

Task<absl::Status> WriteHeldPages(Engine& engine, PageSpan span,
                                  io::ConstBytes bytes, Durability durability,
                                  bool& must_flush) {
  if (engine.backlog.out_of_space())
    CO_RETURN_IF_ERROR(co_await engine.drainer.DrainHeld());
  io::Buffer whole;
  if (span.skip > 0 || !io::IsPageAligned(bytes)) {
    whole = io::Buffer(span.pages * kPageSize);
    CO_RETURN_IF_ERROR(
        co_await CompletePages(engine, span, bytes, whole.bytes()));
    bytes = whole.bytes();
  }
  const bool back = engine.write_back.accepting() && !engine.emptying_log;
  must_flush = durability == Durability::kDurable && !back;
  co_return co_await (
      back ? engine.write_back.Write(span.first, bytes, durability)
           : engine.write_through.Write(span.first, bytes));
}

}  // namespace

Task<absl::Status> ReadBytes(Engine& engine, uint64_t offset, io::Bytes bytes) {
  CO_RETURN_IF_ERROR(engine.roster.Health());
  if (bytes.empty()) co_return absl::OkStatus();
  const PageSpan span(offset, bytes.size());
  engine.context.last_request = engine.context.loop.Now();
  engine.context.counters.reads += span.pages;
  if (span.skip == 0 && io::IsPageAligned(bytes))
    co_return co_await engine.reader.Read(span.first, bytes);
  const io::Buffer whole(span.pages * kPageSize);
  CO_RETURN_IF_ERROR(co_await engine.reader.Read(span.first, whole.bytes()));
  std::memcpy(bytes.data(), whole.data() + span.skip, bytes.size());
  co_return absl::OkStatus();
}

Task<absl::Status> WriteBytes(Engine& engine, uint64_t offset,
                              io::ConstBytes bytes, Durability durability) {
  if (bytes.empty()) co_return engine.roster.Health();
  const PageSpan span(offset, bytes.size());
  engine.context.counters.writes += span.pages;
  bool must_flush = false;
  CO_RETURN_IF_ERROR(co_await ChangePages(engine, span.first, span.pages, [&] {
    return WriteHeldPages(engine, span, bytes, durability, must_flush);
  }));
  if (must_flush) co_return co_await FlushWrites(engine);
  co_return absl::OkStatus();
}

Task<absl::Status> FlushWrites(Engine& engine) {
  while (true) {
    CO_RETURN_IF_ERROR(co_await WaitWhileJournalIsSuspended(engine));
    if (engine.context.read_only) co_return absl::OkStatus();
    if (!engine.journal.log()) break;
    const std::shared_ptr<Log> log = engine.journal.log();
    const absl::Status status = co_await engine.journal.Flush();
    if (!status.ok() &&
        (engine.journal.suspended() || engine.journal.log() != log)) {
      continue;
    }
    if (!status.ok() ||
        engine.context.settings.journal_mode == JournalMode::kWriteBack) {
      co_return status;
    }
    break;
  }
  co_return co_await engine.members.Flush();
}

Task<absl::StatusOr<io::Extent>> DescribeBytes(Engine& engine, uint64_t offset,
                                               uint64_t length) {
  CO_RETURN_IF_ERROR(engine.roster.Health());
  if (engine.dirty.AnyLost()) co_return io::Extent{.length = length};
  // Only whole stripes are called zero.
  const Geometry& geometry = engine.context.geometry;
  const uint64_t stripe_bytes = geometry.stripe_pages() * kPageSize;
  RowRange rows{.begin = Row(offset / stripe_bytes * geometry.chunk_rows()),
                .end = Row(io::DivideUp(offset + length, stripe_bytes) *
                           geometry.chunk_rows())};
  if (const Within dirty = engine.dirty.index().In(rows); !dirty.empty())
    rows.end = dirty.begin()->first.row();
  Members::Survey survey{.end = rows.begin + 1};
  if (!rows.empty()) survey = co_await engine.members.Describe(rows);
  const bool zero =
      survey.zero && survey.end - rows.begin >= geometry.chunk_rows();
  const uint64_t stripes =
      zero ? survey.end.value() / geometry.chunk_rows()
           : io::DivideUp(survey.end.value(), geometry.chunk_rows());
  co_return io::Extent{
      .length = std::min(length, stripes * stripe_bytes - offset),
      .hole = zero && survey.hole,
      .zero = zero};
}

Task<absl::Status> ChangePages(Engine& engine, ArrayPage first, uint64_t pages,
                               absl::FunctionRef<Task<absl::Status>()> change) {
  Context& context = engine.context;
  if (engine.stopping)
    co_return absl::UnavailableError("the array is stopping");
  context.last_request = context.loop.Now();
  while (true) {
    if (engine.journal.suspended())
      CO_RETURN_IF_ERROR(co_await WaitWhileJournalIsSuspended(engine));
    const io::RangeLock::Claim claim = co_await context.page_lock.Lock(
        first.value(), first.value() + pages, io::RangeLock::Mode::kExclusive);
    CO_RETURN_IF_ERROR(engine.roster.Health());
    if (context.read_only)
      co_return absl::PermissionDeniedError("the array is read-only");
    if (engine.journal.suspended()) continue;
    const absl::Status status = co_await change();
    if (status.ok() || !engine.journal.suspended()) co_return status;
  }
}

}  // namespace nbdraid::raid
