#include "cache/ssd.h"

#include <algorithm>
#include <cmath>
#include <utility>

#include "absl/strings/str_cat.h"
#include "io/status_macros.h"

namespace nbdraid::cache {

Ssd::Ssd(io::Loop& loop, std::shared_ptr<io::BlockDevice> device,
         const Settings& settings, FailureListener on_failure)
    : loop_(loop),
      device_(std::move(device)),
      settings_(settings),
      on_failure_(std::move(on_failure)) {}

io::Task<absl::Status> Ssd::Read(uint64_t offset, io::Bytes bytes) {
  const absl::Time start = loop_.Now();
  CO_RETURN_IF_ERROR(
      co_await Run(device_->ReadV(offset, {&bytes, 1}), latencies_.read));
  reads_.Add(start, loop_.Now(), bytes.size(),
             settings_.congested_read_threshold);
  co_return absl::OkStatus();
}

io::Task<absl::Status> Ssd::WriteData(uint64_t offset, io::ConstBytes bytes) {
  const absl::Time start = loop_.Now();
  CO_RETURN_IF_ERROR(
      co_await Run(device_->Write(offset, bytes), latencies_.write));
  writes_.Add(start, loop_.Now(), bytes.size(),
              settings_.congested_write_threshold);
  stalled_until_ = absl::InfinitePast();
  data_bytes_written_ += bytes.size();
  co_return absl::OkStatus();
}

io::Task<absl::Status> Ssd::WriteMetadata(uint64_t offset, io::ConstBytes bytes,
                                          io::Durability durability) {
  CO_RETURN_IF_ERROR(co_await Run(device_->Write(offset, bytes, durability),
                                  latencies_.write));
  metadata_bytes_written_ += bytes.size();
  co_return absl::OkStatus();
}

io::Task<absl::Status> Ssd::Flush() {
  const absl::Status status = co_await Run(device_->Flush(), latencies_.flush);
  // There is no knowing what it has lost.
  if (!status.ok()) Fail(absl::StrCat("a flush failed: ", status.message()));
  co_return status;
}

io::Task<> Ssd::Discard(uint64_t offset, uint64_t length) {
  (co_await Run(device_->Trim(offset, length, io::Durability::kVolatile),
                latencies_.write))
      .IgnoreError();
}

void Ssd::CountError(const absl::Status& error) {
  errors_ += 1;
  if (absl::IsUnavailable(error)) {
    Fail(error.message());
  } else if (errors() >= settings_.io_error_limit) {
    Fail(absl::StrCat("it reached io_error_limit; the last error was: ",
                      error.message()));
  }
}

void Ssd::Fail(absl::string_view reason) {
  if (failed()) return;
  failure_ = reason.empty() ? "it has gone" : std::string(reason);
  on_failure_(failure_);
}

void Ssd::NoteStall() { stalled_until_ = loop_.Now() + absl::Seconds(5); }

bool Ssd::IsCongested() const {
  const absl::Time now = loop_.Now();
  const absl::Duration off = absl::ZeroDuration();
  return (settings_.congested_read_threshold != off &&
          reads_.IsCongested(now)) ||
         (settings_.congested_write_threshold != off &&
          (writes_.IsCongested(now) || now < stalled_until_));
}

uint64_t Ssd::errors() const { return std::llround(errors_); }

io::Task<absl::Status> Ssd::Run(io::Task<absl::Status> request,
                                io::LatencyHistogram& latency) {
  if (failed()) co_return absl::UnavailableError(failure_);
  const absl::Time start = loop_.Now();
  const absl::Status status = co_await request;
  latency.Add(loop_.Now() - start);
  if (errors_ > 0 && settings_.io_error_halflife > 0) {
    errors_ *= std::exp2(-1 / static_cast<double>(settings_.io_error_halflife));
  }
  if (!status.ok()) CountError(status);
  co_return status;
}

}  // namespace nbdraid::cache
