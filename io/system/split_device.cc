#include "io/system/split_device.h"

#include <algorithm>
#include <cerrno>
#include <system_error>
#include <utility>

#include "absl/strings/str_cat.h"
#include "io/status_macros.h"

namespace nbdraid::io {
namespace {

Task<absl::Status> Holding(Semaphore::Permit permit, Task<absl::Status> task) {
  const Semaphore::Permit held = std::move(permit);
  co_return co_await task;
}

}  // namespace

SplitDevice::SplitDevice(Loop& loop, DeviceInfo info, Limits limits)
    : loop_(loop),
      info_(std::move(info)),
      limits_(limits),
      in_flight_(loop, limits.bytes_in_flight),
      flushing_(loop, 1) {}

Task<absl::Status> SplitDevice::ReadV(uint64_t offset,
                                      std::span<const Bytes> pieces) {
  CO_RETURN_IF_ERROR(failure_);
  TaskGroup parts(loop_);
  for (ScatterCutter cutter(pieces); !cutter.done();) {
    Scatter part = cutter.Next(limits_.part_bytes);
    const uint64_t end = offset += part.size;
    part.DropFront(ReadAtOnce(end - part.size, part));
    if (const size_t size = part.size; size > 0) {
      parts.Spawn(
          Holding(co_await Admit(size), ReadPart(end - size, std::move(part))));
    }
  }
  co_return co_await parts.Join();
}

Task<absl::Status> SplitDevice::WriteV(uint64_t offset,
                                       std::span<const ConstBytes> pieces,
                                       Durability durability) {
  CO_RETURN_IF_ERROR(CheckWritable());
  const bool durable = durability == Durability::kDurable;
  const bool fua = durable && limits_.has_fua;
  TaskGroup parts(loop_);
  for (ScatterCutter cutter(pieces); !cutter.done();) {
    Scatter part = cutter.Next(limits_.part_bytes);
    const size_t size = part.size;
    parts.Spawn(
        Holding(co_await Admit(size), WritePart(offset, std::move(part), fua)));
    offset += size;
  }
  const absl::Status status = co_await parts.Join();
  if (!fua || !status.ok()) ++changes_;
  CO_RETURN_IF_ERROR(status);
  co_return durable && !fua ? co_await Flush() : absl::OkStatus();
}

// One at a time, since Linux reports a lost write to only one of two flushes.
Task<absl::Status> SplitDevice::Flush() {
  const uint64_t wanted = changes_;
  const Semaphore::Permit turn = co_await flushing_.Acquire();
  if (!failure_.ok() || changes_flushed_ >= wanted) co_return failure_;
  const uint64_t covered = changes_;
  if (const absl::Status status = co_await FlushCache(); !status.ok()) {
    if (failure_.ok()) failure_ = absl::UnavailableError(status.message());
    co_return failure_;
  }
  changes_flushed_ = covered;
  co_return absl::OkStatus();
}

Task<absl::Status> SplitDevice::Zero(uint64_t offset, uint64_t length,
                                     ZeroOptions options) {
  CO_RETURN_IF_ERROR(CheckWritable());
  const absl::Status status = co_await ZeroParts(offset, length, options);
  ++changes_;
  CO_RETURN_IF_ERROR(status);
  co_return options.durability == Durability::kDurable ? co_await Flush()
                                                       : absl::OkStatus();
}

Task<absl::Status> SplitDevice::ZeroParts(uint64_t offset, uint64_t length,
                                          ZeroOptions options) {
  options.durability = Durability::kVolatile;
  for (const uint64_t end = offset + length; offset < end;) {
    const uint64_t size =
        std::min(end, RoundUp(offset + 1, limits_.zero_part_bytes)) - offset;
    absl::Status status =
        co_await Holding(co_await Admit(0), ZeroPart(offset, size, options));
    if (absl::IsUnimplemented(status)) {
      status = co_await BlockDevice::Zero(offset, size, options);
    }
    CO_RETURN_IF_ERROR(status);
    options.only_if_fast = false;  // It is too late to change nothing.
    offset += size;
  }
  co_return absl::OkStatus();
}

Task<absl::Status> SplitDevice::Trim(uint64_t offset, uint64_t length,
                                     Durability durability) {
  CO_RETURN_IF_ERROR(CheckWritable());
  for (const uint64_t end = offset + length; offset < end;) {
    const uint64_t size =
        std::min<uint64_t>(end - offset, limits_.zero_part_bytes);
    const absl::Status status =
        co_await Holding(co_await Admit(0), TrimPart(offset, size));
    ++changes_;
    CO_RETURN_IF_ERROR(status);
    offset += size;
  }
  co_return durability == Durability::kDurable ? co_await Flush()
                                               : absl::OkStatus();
}

void SplitDevice::Abandon() {
  Fail("it was given up");
  AbandonParts();
}

void SplitDevice::Fail(absl::string_view reason) {
  if (!failure_.ok()) return;
  failure_ = absl::UnavailableError(absl::StrCat(info_.name, ": ", reason));
}

absl::Status SplitDevice::ErrorAt(int error, absl::string_view action,
                                  uint64_t offset) const {
  if (!failure_.ok()) return failure_;
  const bool full = error == ENOSPC || error == EDQUOT;
  return {
      full ? absl::StatusCode::kResourceExhausted : absl::StatusCode::kDataLoss,
      absl::StrCat(info_.name, ": cannot ", action, " at byte ", offset, ": ",
                   std::generic_category().message(error))};
}

absl::Status SplitDevice::CheckWritable() const {
  if (!info_.read_only) return failure_;
  return absl::PermissionDeniedError(absl::StrCat(info_.name, " is read-only"));
}

Task<Semaphore::Permit> SplitDevice::Admit(size_t bytes) {
  return in_flight_.Acquire(
      std::max(bytes, limits_.bytes_in_flight / limits_.parts_in_flight));
}

}  // namespace nbdraid::io
