#include "cache/cache.h"

#include <utility>

#include "absl/cleanup/cleanup.h"
#include "absl/strings/str_cat.h"
#include "cache/session.h"
#include "cache/start.h"
#include "glog/logging.h"
#include "io/pieces.h"
#include "io/status_macros.h"

namespace nbdraid::cache {
namespace {

absl::Status NoCache() {
  return absl::FailedPreconditionError(
      "there is no cache; add one with --add-cache");
}

}  // namespace

Cache::Cache(io::Loop& loop, io::BlockDevice& origin, History& history,
             Notice notice)
    : loop_(loop),
      origin_(origin),
      history_(history),
      notice_(std::move(notice)) {
  if (!notice_) notice_ = [](const std::string&) {};
}

Cache::~Cache() { CHECK(session_ == nullptr) << "the cache was not stopped"; }

io::Task<absl::Status> Cache::ReadV(uint64_t offset,
                                    std::span<const io::Bytes> pieces) {
  co_return co_await (IsCaching() ? session_->Read(offset, pieces)
                                  : origin_.ReadV(offset, pieces));
}

io::Task<absl::Status> Cache::WriteV(uint64_t offset,
                                     std::span<const io::ConstBytes> pieces,
                                     io::Durability durability) {
  return Change(offset, io::TotalSize(pieces), pieces,
                origin_.WriteV(offset, pieces, durability));
}

io::Task<absl::Status> Cache::Zero(uint64_t offset, uint64_t length,
                                   io::ZeroOptions options) {
  return Change(offset, length, {}, origin_.Zero(offset, length, options));
}

io::Task<absl::Status> Cache::Trim(uint64_t offset, uint64_t length,
                                   io::Durability durability) {
  return Change(offset, length, {}, origin_.Trim(offset, length, durability));
}

absl::Status Cache::CheckAttach(const io::DeviceInfo& device,
                                uint64_t bucket_bytes) const {
  if (session_ != nullptr) {
    return absl::FailedPreconditionError(absl::StrCat(
        session_->Status().device, " is the cache already; --remove it first"));
  }
  return PlanFormat(device, info(), bucket_bytes).status();
}

io::Task<absl::Status> Cache::Attach(std::shared_ptr<io::BlockDevice> device,
                                     AttachOptions options) {
  const io::Semaphore::Permit lock = co_await administration_.Acquire();
  if (session_ != nullptr)
    co_return CheckAttach(device->info(), options.bucket_bytes);
  reusing_ = options.reuse;
  const absl::Cleanup done = [this] { reusing_ = false; };
  const std::string name = device->info().name;
  auto ssd = std::make_unique<Ssd>(
      loop_, std::move(device), settings_,
      [this, name](const std::string& reason) {
        notice_(absl::StrCat("cache ", name, " is turned off: ", reason));
      });
  CO_ASSIGN_OR_RETURN(
      Contents contents,
      co_await (
          options.reuse
              ? Resume(*ssd, info(), history_, options.bucket_bytes)
              : Format(*ssd, info(), history_, options.bucket_bytes, "")));
  if (!contents.why_empty.empty()) {
    notice_(
        absl::StrCat("cache ", name, " starts empty: ", contents.why_empty));
  }
  auto session = std::make_unique<Session>(Context{.loop = loop_,
                                                   .origin = origin_,
                                                   .settings = settings_,
                                                   .statistics = statistics_},
                                           std::move(ssd), std::move(contents));
  {
    const io::Semaphore::Permit run = co_await run_change_.Acquire();
    CO_RETURN_IF_ERROR(co_await BeginRun(*session, /*stopping=*/false));
    CHECK(!options.reuse || !origin_written_);
    session_ = std::move(session);
  }
  while (unseen_changes_ > 0) co_await unseen_changes_ended_.Wait();
  session_->AllowFills();
  co_return absl::OkStatus();
}

io::Task<absl::Status> Cache::Detach() {
  const io::Semaphore::Permit lock = co_await administration_.Acquire();
  const std::unique_ptr<Session> session = std::move(session_);
  if (session == nullptr) co_return NoCache();
  co_await session->Quiesce();
  // If this fails, the first write that passes by still makes the cache void.
  if (!session->failed()) (co_await session->Empty()).IgnoreError();
  co_return absl::OkStatus();
}

io::Task<> Cache::Stop() {
  const io::Semaphore::Permit lock = co_await administration_.Acquire();
  const std::unique_ptr<Session> session = std::move(session_);
  if (session == nullptr) co_return;
  co_await session->Quiesce();
  if (session->failed() || !(co_await session->checkpointer().Save()).ok())
    co_return;
  // A run of its own tells this state from any copy of the device made earlier.
  const io::Semaphore::Permit run = co_await run_change_.Acquire();
  if (!passed_by_)
    (co_await BeginRun(*session, /*stopping=*/true)).IgnoreError();
}

io::Task<absl::Status> Cache::Invalidate(uint64_t offset, uint64_t length) {
  // What is being loaded may hold the range.
  if (reusing_) {
    const io::Semaphore::Permit attached = co_await administration_.Acquire();
  }
  co_return co_await Change(offset, length, {}, io::Ready(absl::OkStatus()));
}

CacheStatus Cache::Status() const {
  CacheStatus status = session_ != nullptr ? session_->Status() : CacheStatus();
  status.statistics = statistics_;
  status.statistics.AdvanceTo(loop_.Now());
  return status;
}

io::Task<absl::Status> Cache::SetLabel(std::string label) {
  CO_RETURN_IF_ERROR(CheckLabel(label));
  const io::Semaphore::Permit lock = co_await administration_.Acquire();
  if (!IsCaching()) co_return NoCache();
  co_return co_await session_->SetLabel(std::move(label));
}

bool Cache::IsCaching() const {
  return session_ != nullptr && !session_->failed();
}

io::Task<absl::Status> Cache::Change(uint64_t offset, uint64_t length,
                                     std::span<const io::ConstBytes> data,
                                     io::Task<absl::Status> change) {
  if (length == 0 || info().read_only) co_return co_await change;
  origin_written_ = true;
  while (true) {
    if (IsCaching()) {
      std::optional<absl::Status> status =
          co_await session_->Change(offset, length, data, change);
      if (status) co_return *std::move(status);
    } else if (run_has_cache_) {
      CO_RETURN_IF_ERROR(co_await EndRun());
    } else {
      break;
    }
  }
  passed_by_ = true;
  ++unseen_changes_;
  const absl::Status status = co_await change;
  if (--unseen_changes_ == 0) unseen_changes_ended_.NotifyAll();
  co_return status;
}

// Leaves no cache device able to vouch for the origin, unless one is attached.
io::Task<absl::Status> Cache::EndRun() {
  const io::Semaphore::Permit run = co_await run_change_.Acquire();
  if (IsCaching() || !run_has_cache_) co_return absl::OkStatus();
  CO_RETURN_IF_ERROR((co_await history_.BeginRun()).status());
  run_has_cache_ = false;
  co_return absl::OkStatus();
}

// The caller holds `run_change_`, for which changes that would pass by then
// wait.
io::Task<absl::Status> Cache::BeginRun(Session& session, bool stopping) {
  run_has_cache_ = true;
  passed_by_ = false;
  // An origin that cannot begin a run, being read-only, is still in its last.
  const absl::StatusOr<uint64_t> begun = co_await history_.BeginRun();
  run_id_ = begun.value_or(origin_written_ ? 0 : run_id_);
  co_return co_await session.checkpointer().SetRun(run_id_, stopping);
}

}  // namespace nbdraid::cache
