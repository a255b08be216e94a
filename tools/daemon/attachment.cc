#include "tools/daemon/attachment.h"

#include <algorithm>
#include <utility>

#include "absl/strings/str_cat.h"
#include "attach/device_node.h"
#include "glog/logging.h"
#include "io/status_macros.h"
#include "tools/keeper/keeper.h"

namespace nbdraid::tools {
namespace {

using attach::DeviceId;
using attach::Driver;

// udev opens a device for a moment whenever it has been written.
constexpr absl::Duration kDetachPatience = absl::Seconds(2);
// At shutdown, SIGTERM may come before the unmount.
constexpr absl::Duration kClosePatience = absl::Seconds(30);
constexpr absl::Duration kLookInterval = absl::Milliseconds(200);

io::Task<attach::DiskTraits> TraitsOf(io::SystemLoop& loop, Stack& stack) {
  const raid::ArrayStatus array = stack.array().Status();
  attach::DiskTraits traits;
  if (array.geometry.level != raid::Level::kPlain) {
    traits.chunk_bytes = array.geometry.chunk_bytes;
    traits.stripe_bytes = array.geometry.stripe_pages() * io::kPageSize;
  }
  co_await loop.Offload([&] {
    for (const raid::DeviceStatus& device : array.devices) {
      const bool journal = device.role == raid::DeviceRole::kJournal;
      if (!journal) traits.rotational |= attach::IsRotational(device.name);
      // md counts an array's journal too.
      if (journal && array.geometry.level == raid::Level::kPlain) continue;
      traits.sector_bytes =
          std::max(traits.sector_bytes, attach::SectorBytes(device.name));
    }
  });
  co_return traits;
}

}  // namespace

Attachment::Attachment(io::SystemLoop& loop, std::string array, Stack& stack,
                       Succession& succession)
    : loop_(loop),
      array_(std::move(array)),
      stack_(stack),
      succession_(succession),
      turn_(loop, 1),
      changed_(loop),
      watcher_(loop) {
  watcher_.Spawn(WatchForLoss());
}

std::optional<DeviceId> Attachment::device() const {
  if (!id_ || front_end_->lost()) return std::nullopt;
  return id_;
}

io::Task<absl::StatusOr<DeviceId>> Attachment::Attach(
    std::optional<attach::DriverKind> driver) {
  const io::Semaphore::Permit turn = co_await turn_.Acquire();
  if (closed_) co_return absl::FailedPreconditionError(array_ + " is stopping");
  if (const std::optional<DeviceId> id = device()) {
    if (driver.value_or(id->driver) == id->driver) co_return *id;
    co_return absl::FailedPreconditionError(absl::StrCat(
        array_, " is attached as ", id->path(), "; --detach it first"));
  }
  co_await Remove();
  absl::StatusOr<attach::DriverKind> kind;
  co_await loop_.Offload([&] { kind = Driver::Choose(driver); });
  CO_RETURN_IF_ERROR(kind.status());
  const attach::DiskTraits traits = co_await TraitsOf(loop_, stack_);
  AvoidOomKiller();
  CO_RETURN_IF_ERROR(succession_.EnsureKeeper());
  CO_ASSIGN_OR_RETURN(front_end_, co_await Driver::Of(*kind).Attach(
                                      loop_, stack_.cache(), traits));
  const DeviceId id = front_end_->id();
  if (const absl::Status published = co_await Publish(id); !published.ok()) {
    co_await Remove();
    co_return published;
  }
  co_await loop_.Offload([&] { attach::TunePageCache(id, traits); });
  LOG(INFO) << "attached as " << id.path();
  co_return id;
}

io::Task<absl::Status> Attachment::Resume(DeviceId id) {
  AvoidOomKiller();
  Driver::Attached resumed =
      co_await Driver::Of(id.driver).Resume(loop_, stack_.cache(), id);
  if (absl::IsNotFound(resumed.status())) {
    LOG(WARNING) << resumed.status().message();
    attach::Unlink(array_, id);
    co_return succession_.SetAttached(std::nullopt);
  }
  CO_ASSIGN_OR_RETURN(front_end_, std::move(resumed));
  const absl::Status published = co_await Publish(id);
  LOG_IF(WARNING, !published.ok()) << published.message();
  LOG(INFO) << "serving " << id.path() << " again";
  co_return absl::OkStatus();
}

io::Task<absl::Status> Attachment::Publish(DeviceId id) {
  id_ = id;
  changed_.NotifyAll();
  absl::Status status = succession_.SetAttached(id);
  if (status.ok())
    co_await loop_.Offload([&] { status = attach::Link(array_, id); });
  co_return status;
}

io::Task<absl::Status> Attachment::Detach() {
  const io::Semaphore::Permit turn = co_await turn_.Acquire();
  if (closed_ && id_)
    co_return absl::FailedPreconditionError(array_ + " is stopping");
  co_return co_await DetachWithin(kDetachPatience);
}

io::Task<> Attachment::Pause() {
  co_await StopWatching();
  const io::Semaphore::Permit turn = co_await turn_.Acquire();
  if (front_end_ != nullptr) co_await front_end_->Pause();
}

io::Task<> Attachment::Close() {
  co_await StopWatching();
  const io::Semaphore::Permit turn = co_await turn_.Acquire();
  const absl::Status detached = co_await DetachWithin(kClosePatience);
  if (detached.ok()) co_return;
  LOG(WARNING) << "detaching although " << detached.message();
  co_await loop_.Offload([id = front_end_->id()] { attach::WriteOut(id); });
  co_await Remove();
}

io::Task<absl::Status> Attachment::DetachWithin(absl::Duration patience) {
  const absl::Time deadline = loop_.Now() + patience;
  absl::StatusOr<io::UniqueFd> claim = io::UniqueFd();
  while (const std::optional<DeviceId> id = device()) {
    co_await loop_.Offload([&] { claim = attach::ClaimUnused(*id); });
    if (claim.ok()) break;
    if (loop_.Now() >= deadline) co_return claim.status();
    co_await loop_.Sleep(kLookInterval);
  }
  co_await Remove(std::move(claim).value_or(io::UniqueFd()));
  co_return absl::OkStatus();
}

io::Task<> Attachment::Remove(io::UniqueFd claim) {
  const std::optional<DeviceId> id = std::exchange(id_, std::nullopt);
  if (!id) co_return;
  attach::Unlink(array_, *id);
  co_await front_end_->Detach(std::move(claim));
  front_end_.reset();
  succession_.SetAttached(std::nullopt).IgnoreError();
  LOG(INFO) << "detached " << id->path();
}

// The kernel gives the number out again, so the link must not stay.
io::Task<> Attachment::WatchForLoss() {
  while (!closed_) {
    co_await changed_.WaitUntil(id_ ? loop_.Now() + absl::Seconds(1)
                                    : absl::InfiniteFuture());
    const io::Semaphore::Permit turn = co_await turn_.Acquire();
    if (!device()) co_await Remove();
  }
}

io::Task<> Attachment::StopWatching() {
  closed_ = true;
  changed_.NotifyAll();
  (co_await watcher_.Join()).IgnoreError();
}

}  // namespace nbdraid::tools
