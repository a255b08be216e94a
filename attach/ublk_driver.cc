#include "attach/ublk_driver.h"

#include <functional>
#include <utility>

#include "absl/strings/str_cat.h"
#include "attach/kernel_module.h"
#include "attach/sysfs.h"
#include "attach/ublk_control.h"
#include "attach/ublk_queue.h"
#include "attach/ublk_request.h"
#include "glog/logging.h"
#include "io/status_macros.h"

namespace nbdraid::attach {
namespace {

constexpr uint16_t kQueueDepth = 128;
constexpr uint64_t kRecoveryFlags =
    UBLK_F_USER_RECOVERY | UBLK_F_USER_RECOVERY_REISSUE;
// If a server dies with every tag in use, only this timer tells the kernel. It
// does nothing to the requests of a live server.
constexpr int kDeathCheckMilliseconds = 1000;
constexpr absl::Duration kRecoveryInterval = absl::Milliseconds(20);
constexpr absl::Duration kRecoveryPatience = absl::Seconds(40);

absl::StatusOr<ublksrv_ctrl_dev_info> Find(const UblkControl& control,
                                           const DeviceId& id) {
  auto info = control.Describe(id.index);
  if (info.ok() && info->ublksrv_flags == id.token) return info;
  return absl::NotFoundError(id.path() + " has gone");
}

class UblkFrontEnd final : public FrontEnd {
 public:
  UblkFrontEnd(io::SystemLoop& loop, UblkControl control, DeviceId id)
      : loop_(loop), control_(std::move(control)), id_(id) {}

  const DeviceId& id() const override { return id_; }
  bool lost() const override { return queue_->aborted(); }

  io::Task<absl::Status> Start(io::BlockDevice& storage,
                               ublksrv_ctrl_dev_info info, DiskTraits traits) {
    if ((info.flags & kRecoveryFlags) != kRecoveryFlags) {
      co_return absl::UnimplementedError(
          "this kernel's ublk cannot outlive its server; use --driver=nbd");
    }
    CO_RETURN_IF_ERROR(control_.SetParameters(
        id_.index, UblkParameters(storage.info(), traits)));
    CO_ASSIGN_OR_RETURN(queue_,
                        UblkQueue::Open(loop_, storage, control_, info));
    CO_RETURN_IF_ERROR(co_await Call(&UblkControl::Start));
    co_await loop_.Offload([this] {
      WriteSysfs(id_, "queue/io_timeout", kDeathCheckMilliseconds);
    });
    co_return absl::OkStatus();
  }

  io::Task<absl::Status> Recover(io::BlockDevice& storage,
                                 ublksrv_ctrl_dev_info info) {
    const absl::Time deadline = loop_.Now() + kRecoveryPatience;
    absl::Status begun = co_await Call(&UblkControl::BeginRecovery);
    while (absl::IsUnavailable(begun) && loop_.Now() < deadline) {
      co_await loop_.Sleep(kRecoveryInterval);
      begun = co_await Call(&UblkControl::BeginRecovery);
    }
    // That is the answer if a server began the recovery, and then died too.
    if (!absl::IsInvalidArgument(begun)) CO_RETURN_IF_ERROR(begun);
    CO_ASSIGN_OR_RETURN(queue_,
                        UblkQueue::Open(loop_, storage, control_, info));
    const absl::Status ended = co_await Call(&UblkControl::EndRecovery);
    if (!ended.ok()) co_await Pause();
    co_return ended;
  }

  io::Task<> Pause() override {
    queue_->LeaveRingOpen();
    return queue_->Finish();
  }

  io::Task<> Detach(io::UniqueFd claim) override {
    (co_await Call(&UblkControl::Stop)).IgnoreError();
    if (queue_ != nullptr) {
      co_await queue_->Finish();
      queue_.reset();
    }
    co_await loop_.Offload([&] {
      claim = {};
      UblkDriver().Remove(id_);
    });
  }

 private:
  io::Task<absl::Status> Call(absl::Status (UblkControl::*command)(uint32_t)
                                  const) {
    absl::Status status;
    co_await loop_.Offload(
        [&] { status = std::invoke(command, control_, id_.index); });
    co_return status;
  }

  io::SystemLoop& loop_;
  const UblkControl control_;
  const DeviceId id_;
  std::unique_ptr<UblkQueue> queue_;
};

class Ublk final : public Driver {
 public:
  absl::Status Load() const override {
    LoadModule("ublk_drv");
    return UblkControl::Open().status();
  }

  io::Task<Attached> Attach(io::SystemLoop& loop, io::BlockDevice& storage,
                            DiskTraits traits) const override {
    CO_ASSIGN_OR_RETURN(UblkControl control, UblkControl::Open());
    ublksrv_ctrl_dev_info info = {
        .nr_hw_queues = 1,
        .queue_depth = kQueueDepth,
        .max_io_buf_bytes = kUblkRequestBytes,
        .flags = kRecoveryFlags | UBLK_F_NEED_GET_DATA,
        .ublksrv_flags = loop.Random()};
    absl::Status status;
    co_await loop.Offload([&] { status = control.Add(info); });
    CO_RETURN_IF_ERROR(status);
    auto front_end = std::make_unique<UblkFrontEnd>(
        loop, std::move(control),
        DeviceId{DriverKind::kUblk, info.dev_id, info.ublksrv_flags});
    status = co_await front_end->Start(storage, info, traits);
    if (status.ok()) co_return front_end;
    co_await front_end->Detach({});
    co_return status;
  }

  io::Task<Attached> Resume(io::SystemLoop& loop, io::BlockDevice& storage,
                            DeviceId id) const override {
    CO_ASSIGN_OR_RETURN(UblkControl control, UblkControl::Open());
    CO_ASSIGN_OR_RETURN(const ublksrv_ctrl_dev_info info, Find(control, id));
    if (info.state == UBLK_S_DEV_DEAD) {
      co_await loop.Offload([&] { Remove(id); });
      co_return absl::NotFoundError(id.path() + " has been stopped");
    }
    auto front_end =
        std::make_unique<UblkFrontEnd>(loop, std::move(control), id);
    CO_RETURN_IF_ERROR(co_await front_end->Recover(storage, info));
    co_return front_end;
  }

  bool Exists(const DeviceId& id) const override {
    const absl::StatusOr<UblkControl> control = UblkControl::Open();
    return control.ok() && Find(*control, id).ok();
  }

  void Remove(const DeviceId& id) const override {
    const absl::StatusOr<UblkControl> control = UblkControl::Open();
    if (!control.ok() || !Find(*control, id).ok()) return;
    const absl::Status stopped = control->Stop(id.index);
    LOG_IF(WARNING, !stopped.ok())
        << "cannot remove " << id.path() << ": " << stopped.message();
    control->Delete(id.index);
  }
};

}  // namespace

const Driver& UblkDriver() {
  static const Driver* const kDriver = new Ublk;
  return *kDriver;
}

}  // namespace nbdraid::attach
