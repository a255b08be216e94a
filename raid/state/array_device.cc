#include "raid/state/array_device.h"

#include "glog/logging.h"
#include "io/pieces.h"
#include "io/status_macros.h"

namespace nbdraid::raid {

using io::Task;

Task<absl::Status> ArrayDevice::ReadV(uint64_t offset,
                                      std::span<const io::Bytes> pieces) {
  const absl::Time began = Begin();
  absl::Status status = co_await device_->ReadV(offset, pieces);
  ++traffic.reads;
  traffic.bytes_read += io::TotalSize(pieces);
  Count(traffic.read_latency, began, status);
  co_return status;
}

Task<absl::Status> ArrayDevice::WriteV(uint64_t offset,
                                       std::span<const io::ConstBytes> pieces,
                                       io::Durability durability) {
  CO_RETURN_IF_ERROR(Writable());
  const absl::Time began = Begin();
  absl::Status status = co_await device_->WriteV(offset, pieces, durability);
  ++traffic.writes;
  traffic.bytes_written += io::TotalSize(pieces);
  ++(durability == io::Durability::kDurable ? traffic.flushes
                                            : volatile_writes_);
  Count(traffic.write_latency, began, status);
  co_return status;
}

Task<absl::Status> ArrayDevice::Flush() {
  const uint64_t target = volatile_writes_;
  if (flushed_writes_ >= target) co_return absl::OkStatus();
  const io::Semaphore::Permit turn = co_await flushing_.Acquire();
  if (flushed_writes_ >= target) co_return absl::OkStatus();
  CO_RETURN_IF_ERROR(Writable());
  const uint64_t covered = volatile_writes_;
  const absl::Time began = Begin();
  flush_error_ = co_await device_->Flush();
  ++traffic.flushes;
  Count(traffic.flush_latency, began, flush_error_);
  if (flush_error_.ok()) flushed_writes_ = covered;
  co_return flush_error_;
}

Task<absl::Status> ArrayDevice::Zero(uint64_t offset, uint64_t length,
                                     io::ZeroOptions options) {
  CO_RETURN_IF_ERROR(Writable());
  options.only_if_fast = options.may_deallocate && !zeroes_slowly_;
  Begin();
  absl::Status status = co_await device_->Zero(offset, length, options);
  if (options.only_if_fast && absl::IsUnimplemented(status)) {
    zeroes_slowly_ = true;
    options.only_if_fast = false;
    status = co_await device_->Zero(offset, length, options);
  }
  End();
  ++volatile_writes_;
  if (!status.ok()) ++traffic.failed_requests;
  co_return status;
}

Task<absl::StatusOr<io::Extent>> ArrayDevice::Describe(uint64_t offset,
                                                       uint64_t length) {
  Begin();
  absl::StatusOr<io::Extent> extent =
      co_await device_->Describe(offset, length);
  End();
  co_return extent;
}

Task<bool> ArrayDevice::Answers() {
  const io::Buffer page(io::kPageSize);
  co_return (
      co_await Read(superblock.super_offset * io::kSectorSize, page.bytes()))
      .ok();
}

absl::Status ArrayDevice::Writable() const {
  if (!state.failure.empty()) return absl::UnavailableError(state.failure);
  return flush_error_.ok() ? flush_error_
                           : absl::UnavailableError(flush_error_.message());
}

absl::Time ArrayDevice::Begin() {
  const absl::Time now = loop_.Now();
  if (requests_++ == 0) silent_since_ = now;
  return now;
}

void ArrayDevice::End() {
  CHECK_GT(requests_, 0);
  --requests_;
  silent_since_ = loop_.Now();
}

void ArrayDevice::Count(LatencyHistogram& latency, absl::Time began,
                        const absl::Status& status) {
  End();
  latency.Add(silent_since_ - began);
  if (!status.ok()) ++traffic.failed_requests;
}

}  // namespace nbdraid::raid
