#include "raid/zeroing.h"

#include <algorithm>

#include "io/status_macros.h"
#include "raid/engine.h"
#include "raid/requests.h"

namespace nbdraid::raid {
namespace {

using io::kPageSize;
using io::Task;

// Below this, logging zeros is cheaper than emptying the log.
constexpr uint64_t kMostLoggedBytes = 4 * io::kMiB;
constexpr uint64_t kMostRowsAtOnce = 4 * io::kGiB / kPageSize;

enum class Purpose : uint8_t { kAllocate, kZero, kTrim };

uint64_t EndOf(ByteRange range) { return range.offset + range.length; }

// The part of `range` that is whole units. If there is none, it is at the end.
ByteRange WholeUnits(ByteRange range, uint64_t unit) {
  const uint64_t begin = io::RoundUp(range.offset, unit);
  const uint64_t end = io::RoundDown(EndOf(range), unit);
  return begin < end ? ByteRange{.offset = begin, .length = end - begin}
                     : ByteRange{.offset = EndOf(range)};
}

uint64_t StripeBytes(const Engine& engine) {
  return engine.context.geometry.stripe_pages() * kPageSize;
}

bool MembersZeroSlowly(const Engine& engine) {
  return std::ranges::any_of(
      engine.roster.Writable(),
      [](const ComponentPtr& one) { return one->zeroes_slowly(); });
}

// Whether the log can be emptied in about the time of a write.
bool LogIsShort(const Engine& engine) {
  return engine.backlog.empty() &&
         engine.dirty.index().pages() <= engine.context.cached_dirty_limit();
}

bool IsLarge(const Engine& engine, ByteRange stripes) {
  return stripes.length > (engine.journal.log() ? kMostLoggedBytes : 0);
}

Task<absl::Status> WriteZeros(Engine& engine, ByteRange range) {
  const io::Buffer zeros =
      io::Buffer::Zeroed(std::min(range.length, kMostLoggedBytes));
  for (uint64_t done = 0; done < range.length; done += zeros.size()) {
    const io::ConstBytes part = zeros.bytes().first(
        std::min<uint64_t>(zeros.size(), range.length - done));
    CO_RETURN_IF_ERROR(co_await WriteBytes(engine, range.offset + done, part,
                                           io::Durability::kVolatile));
  }
  co_return absl::OkStatus();
}

Task<absl::Status> WriteHeldHoles(Engine& engine, ArrayPage first,
                                  uint64_t pages, Purpose purpose) {
  // Trimming whole stripes takes no space, and may be what frees some.
  if (purpose != Purpose::kTrim && engine.backlog.out_of_space())
    CO_RETURN_IF_ERROR(co_await engine.drainer.DrainHeld());
  co_return co_await engine.write_through.WriteHoles(first, pages);
}

// Zeroes any range the way that it would be written.
Task<absl::Status> ZeroAsWrites(Engine& engine, ByteRange range,
                                Purpose purpose) {
  const ByteRange whole = purpose == Purpose::kAllocate
                              ? ByteRange{.offset = EndOf(range)}
                              : WholeUnits(range, kPageSize);
  CO_RETURN_IF_ERROR(co_await WriteZeros(
      engine, {.offset = range.offset, .length = whole.offset - range.offset}));
  const uint64_t step =
      StripeBytes(engine) > kMostLoggedBytes
          ? kMostLoggedBytes
          : io::RoundDown(kMostLoggedBytes, StripeBytes(engine));
  for (uint64_t done = 0; done < whole.length; done += step) {
    const ArrayPage first((whole.offset + done) / kPageSize);
    const uint64_t pages = std::min(step, whole.length - done) / kPageSize;
    CO_RETURN_IF_ERROR(co_await ChangePages(engine, first, pages, [&] {
      return WriteHeldHoles(engine, first, pages, purpose);
    }));
  }
  co_return co_await WriteZeros(
      engine, {.offset = EndOf(whole), .length = EndOf(range) - EndOf(whole)});
}

// Zeroes rows on every member. They are consistent afterwards, or are left to a
// resync.
Task<absl::Status> ZeroMembers(Engine& engine, RowRange rows, Purpose purpose) {
  const io::RangeLock::Claim lock =
      co_await engine.context.LockRows(rows, io::RangeLock::Mode::kExclusive);
  engine.cache.EraseClean(rows);
  const absl::Status status = co_await engine.members.Zero(
      engine.roster.Writable(), rows, purpose != Purpose::kAllocate);
  // Holes need no space.
  if (status.ok() ||
      (co_await engine.members.Zero(engine.roster.Writable(), rows, true))
          .ok()) {
    engine.dirty.Found(rows);
    engine.context.unverified.Erase(rows);
  } else if (!engine.roster.failed() &&
             engine.context.geometry.parity_members() > 0) {
    engine.context.unsynced.Add(rows.begin, Trust::kSuspect);
    engine.recorder.Set(&Marks::resync_from, engine.context.unsynced.from());
  }
  co_return status;
}

// The steps grow, so that a trim learns cheaply that the members are slow at
// it.
Task<absl::Status> ZeroInSteps(Engine& engine, RowRange rows, Purpose purpose) {
  constexpr uint64_t kGrowth = 64;
  constexpr uint64_t kMostSlowRows = 16 * io::kMiB / kPageSize;
  uint64_t step = std::max(engine.context.geometry.chunk_rows(),
                           engine.context.batch_rows());
  while (!rows.empty()) {
    const RowRange part{.begin = rows.begin,
                        .end = std::min(rows.end, rows.begin + step)};
    CO_RETURN_IF_ERROR(co_await ZeroMembers(engine, part, purpose));
    const bool slow =
        purpose == Purpose::kAllocate || MembersZeroSlowly(engine);
    if (slow && purpose == Purpose::kTrim) break;
    step = std::min(step * kGrowth, slow ? kMostSlowRows : kMostRowsAtOnce);
    rows.begin = part.end;
  }
  co_return absl::OkStatus();
}

Task<absl::Status> EndZeroing(Engine& engine) {
  CO_RETURN_IF_ERROR(co_await engine.members.Flush());
  engine.recorder.Set(&Marks::zeroing, RowRange{});
  co_return co_await engine.recorder.Record();
}

Task<absl::Status> ZeroHeldRows(Engine& engine, RowRange rows,
                                Purpose purpose) {
  CO_RETURN_IF_ERROR(co_await engine.drainer.DrainAll());
  if (!engine.journal.log()) {
    absl::Status status = co_await engine.intent.Begin({&rows, 1});
    if (status.ok()) status = co_await ZeroInSteps(engine, rows, purpose);
    engine.intent.End({&rows, 1});
    co_return status;
  }
  const io::Semaphore::Permit turn = co_await engine.zeroing.Acquire();
  CO_RETURN_IF_ERROR(co_await engine.reclaimer.Reclaim());
  if (!engine.journal.working()) co_return JournalFailed();
  if (engine.context.geometry.parity_members() > 0)
    engine.recorder.Set(&Marks::zeroing, rows);
  absl::Status status = co_await engine.recorder.Record();
  if (status.ok()) status = co_await ZeroInSteps(engine, rows, purpose);
  status.Update(co_await EndZeroing(engine));
  co_return status;
}

Task<absl::Status> ZeroStripes(Engine& engine, ByteRange stripes,
                               Purpose purpose) {
  const auto data_members =
      static_cast<uint64_t>(engine.context.geometry.data_members());
  const uint64_t most_pages = kMostRowsAtOnce * data_members;
  for (uint64_t done = 0; done < stripes.length;
       done += most_pages * kPageSize) {
    const ArrayPage first((stripes.offset + done) / kPageSize);
    const uint64_t pages =
        std::min(most_pages, (stripes.length - done) / kPageSize);
    const Row row(first.value() / data_members);
    const RowRange rows{.begin = row, .end = row + pages / data_members};
    CO_RETURN_IF_ERROR(co_await ChangePages(engine, first, pages, [&] {
      return ZeroHeldRows(engine, rows, purpose);
    }));
  }
  co_return absl::OkStatus();
}

// Leaves out the holes that `range` starts with.
Task<absl::StatusOr<ByteRange>> SkipHoles(Engine& engine, ByteRange range) {
  if (engine.context.read_only)
    co_return absl::PermissionDeniedError("the array is read-only");
  if (range.length == 0) co_return range;
  // A hole that is still being punched is not covered by our flush.
  const io::RangeLock::Claim claim = co_await engine.context.page_lock.Lock(
      range.offset / kPageSize, io::DivideUp(EndOf(range), kPageSize),
      io::RangeLock::Mode::kShared);
  while (range.length > 0) {
    CO_ASSIGN_OR_RETURN(
        const io::Extent extent,
        co_await DescribeBytes(engine, range.offset, range.length));
    if (!extent.hole) break;
    range = {.offset = range.offset + extent.length,
             .length = range.length - extent.length};
  }
  co_return range;
}

Task<absl::Status> FlushIfDurable(Engine& engine, io::Durability durability) {
  return durability == io::Durability::kDurable ? FlushWrites(engine)
                                                : io::Ready(absl::OkStatus());
}

}  // namespace

Task<absl::Status> ZeroBytes(Engine& engine, uint64_t offset, uint64_t length,
                             io::ZeroOptions options) {
  const Purpose purpose =
      options.may_deallocate ? Purpose::kZero : Purpose::kAllocate;
  ByteRange range{.offset = offset, .length = length};
  if (options.may_deallocate) {
    CO_ASSIGN_OR_RETURN(range, co_await SkipHoles(engine, range));
  }
  ByteRange stripes = WholeUnits(range, StripeBytes(engine));
  const bool large = IsLarge(engine, stripes);
  const bool fast = purpose == Purpose::kZero && stripes.length > 0 &&
                    !MembersZeroSlowly(engine) &&
                    (!large || LogIsShort(engine));
  if (options.only_if_fast && !fast && range.length > 0) {
    co_return absl::UnimplementedError(
        "zeroing this range is no faster than writing it");
  }
  if (!large || !LogIsShort(engine)) stripes = {.offset = EndOf(range)};
  CO_RETURN_IF_ERROR(co_await ZeroAsWrites(
      engine, {.offset = range.offset, .length = stripes.offset - range.offset},
      purpose));
  CO_RETURN_IF_ERROR(co_await ZeroStripes(engine, stripes, purpose));
  CO_RETURN_IF_ERROR(co_await ZeroAsWrites(
      engine,
      {.offset = EndOf(stripes), .length = EndOf(range) - EndOf(stripes)},
      purpose));
  co_return co_await FlushIfDurable(engine, options.durability);
}

Task<absl::Status> TrimBytes(Engine& engine, uint64_t offset, uint64_t length,
                             io::Durability durability) {
  engine.context.counters.discards += io::DivideUp(length, io::kPageSize);
  CO_ASSIGN_OR_RETURN(
      const ByteRange stripes,
      co_await SkipHoles(engine,
                         WholeUnits({.offset = offset, .length = length},
                                    StripeBytes(engine))));
  if (MembersZeroSlowly(engine)) co_return absl::OkStatus();
  if (!IsLarge(engine, stripes) || engine.backlog.out_of_space()) {
    CO_RETURN_IF_ERROR(co_await ZeroAsWrites(engine, stripes, Purpose::kTrim));
  } else if (LogIsShort(engine)) {
    CO_RETURN_IF_ERROR(co_await ZeroStripes(engine, stripes, Purpose::kTrim));
  }
  co_return co_await FlushIfDurable(engine, durability);
}

Task<absl::Status> FinishZeroing(Engine& engine) {
  const RowRange rows = engine.backlog.zeroing();
  if (rows.empty()) co_return absl::OkStatus();
  CO_RETURN_IF_ERROR(co_await engine.recorder.Record());
  CO_RETURN_IF_ERROR(co_await ZeroInSteps(engine, rows, Purpose::kZero));
  engine.backlog.set_zeroing({});
  co_return co_await EndZeroing(engine);
}

}  // namespace nbdraid::raid
