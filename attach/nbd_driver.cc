#include "attach/nbd_driver.h"

#include <sys/socket.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <utility>

#include "absl/strings/str_cat.h"
#include "attach/kernel_module.h"
#include "attach/nbd_netlink.h"
#include "attach/sysfs.h"
#include "glog/logging.h"
#include "io/status_macros.h"
#include "io/sync.h"
#include "io/system/socket.h"
#include "nbd/payload_pool.h"
#include "nbd/protocol.h"
#include "nbd/transmission.h"

namespace nbdraid::attach {
namespace {

// Whoever restarts the server ends the wait sooner, if it gives up.
constexpr absl::Duration kLongestWaitForServer = absl::Minutes(10);
// The kernel sends a request of a dead connection again only when its timer
// fires. On a live connection that timer costs a line in the kernel's log.
constexpr int kResendMilliseconds = 5000;
constexpr int kKernelsResendMilliseconds = 30'000;
constexpr absl::Duration kReconnectInterval = absl::Milliseconds(50);
constexpr absl::Duration kFarewellTime = absl::Seconds(2);

constexpr uint64_t kLeastRequestLimit = io::kMiB;
constexpr uint64_t kMostRequestLimit = 4 * io::kMiB;

std::string Backend(const DeviceId& id) {
  return absl::StrCat("nbdraid-", absl::Hex(id.token));
}

struct SocketPair {
  io::UniqueFd ours;
  io::UniqueFd kernels;
};

absl::StatusOr<SocketPair> MakeSocketPair() {
  std::array<int, 2> ends{};
  if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends.data()) != 0)
    return absl::ErrnoToStatus(errno, "cannot make a socket");
  // By default a writer would sleep several times within one request.
  const int bytes = kMostRequestLimit;
  if (setsockopt(ends[1], SOL_SOCKET, SO_SNDBUFFORCE, &bytes, sizeof(bytes)) !=
      0) {
    setsockopt(ends[1], SOL_SOCKET, SO_SNDBUF, &bytes, sizeof(bytes));
  }
  return SocketPair{io::UniqueFd(ends[0]), io::UniqueFd(ends[1])};
}

class NbdFrontEnd final : public FrontEnd {
 public:
  // With no socket it begins by reconnecting.
  NbdFrontEnd(io::SystemLoop& loop, io::BlockDevice& storage, DeviceId id,
              io::UniqueFd socket)
      : loop_(loop), storage_(storage), id_(id), pool_(loop), serving_(loop) {
    serving_.Spawn(Serve(std::move(socket)));
  }

  const DeviceId& id() const override { return id_; }
  bool lost() const override { return lost_; }

  io::Task<> Pause() override {
    ending_ = true;
    if (transmission_ != nullptr) transmission_->Stop(kFarewellTime);
    (co_await serving_.Join()).IgnoreError();
  }

  io::Task<> Detach(io::UniqueFd claim) override {
    ending_ = true;
    co_await loop_.Offload([&] {
      NbdDriver().Remove(id_);
      claim = {};
    });
    co_await Pause();
  }

 private:
  // A connection ends only once its requests have, so none of them can overtake
  // what the kernel sends on the next.
  io::Task<> Serve(io::UniqueFd socket) {
    while (!ending_ && !lost_) {
      if (!socket.valid()) socket = co_await Reconnect();
      if (socket.valid() && !ending_) co_await Transmit(std::move(socket));
      socket = {};
      if (!ending_) co_await loop_.Sleep(kReconnectInterval);
    }
  }

  io::Task<> Transmit(io::UniqueFd socket) {
    const auto stream = io::AdoptSocket(loop_, std::move(socket));
    nbd::Transmission transmission(loop_, *stream, {.device = &storage_},
                                   pool_);
    transmission_ = &transmission;
    (co_await transmission.Run()).IgnoreError();
    transmission_ = nullptr;
    stream->Close();
  }

  // A socket that the kernel has ignored is seen to be closed.
  io::Task<io::UniqueFd> Reconnect() {
    absl::StatusOr<SocketPair> pair = MakeSocketPair();
    absl::Status status = pair.status();
    if (status.ok()) {
      co_await loop_.Offload([&] {
        status = nbd_netlink::Reconnect(id_.index, Backend(id_),
                                        pair->kernels.get());
      });
    }
    if (status.ok()) co_return std::move(pair->ours);
    lost_ = absl::IsInvalidArgument(status);
    if (!lost_) {
      LOG_EVERY_T(WARNING, 5)
          << "cannot reconnect " << id_.path() << ": " << status.message();
    }
    co_return io::UniqueFd();
  }

  io::SystemLoop& loop_;
  io::BlockDevice& storage_;
  const DeviceId id_;
  nbd::PayloadPool pool_;  // Its own, so that no other client can starve it.
  nbd::Transmission* transmission_ = nullptr;
  bool ending_ = false;
  bool lost_ = false;
  io::TaskGroup serving_;
};

// The protocol has no way to say these, and no way at all to say a stripe.
void TuneQueue(const DeviceId& id, const DiskTraits& traits) {
  const uint64_t request_limit =
      std::clamp(traits.stripe_bytes, kLeastRequestLimit, kMostRequestLimit);
  WriteSysfs(id, "queue/max_sectors_kb", request_limit / io::kKiB);
  WriteSysfs(id, "queue/rotational", traits.rotational ? 1 : 0);
  WriteSysfs(id, "queue/io_timeout", kResendMilliseconds);
}

class Nbd final : public Driver {
 public:
  absl::Status Load() const override {
    LoadModule("nbd");
    if (nbd_netlink::IsAvailable()) return absl::OkStatus();
    return absl::NotFoundError("the kernel has no nbd driver");
  }

  io::Task<Attached> Attach(io::SystemLoop& loop, io::BlockDevice& storage,
                            DiskTraits traits) const override {
    DeviceId id = {.driver = DriverKind::kNbd, .token = loop.Random()};
    const nbd_netlink::Export served = {
        .backend = Backend(id),
        .size = io::RoundDown(storage.info().size, traits.sector_bytes),
        .sector_bytes = traits.sector_bytes,
        .flags = static_cast<uint16_t>(
            nbd::kHasFlags | nbd::kSendFlush | nbd::kSendFua | nbd::kSendTrim |
            nbd::kSendWriteZeroes |
            (storage.info().read_only ? nbd::kReadOnly : 0)),
        .patience = kLongestWaitForServer};
    CO_ASSIGN_OR_RETURN(SocketPair pair, MakeSocketPair());
    absl::StatusOr<uint32_t> index;
    co_await loop.Offload(
        [&] { index = nbd_netlink::Connect(served, pair.kernels.get()); });
    CO_ASSIGN_OR_RETURN(id.index, index);
    auto front_end =
        std::make_unique<NbdFrontEnd>(loop, storage, id, std::move(pair.ours));
    co_await loop.Offload([&] { TuneQueue(id, traits); });
    co_return front_end;
  }

  io::Task<Attached> Resume(io::SystemLoop& loop, io::BlockDevice& storage,
                            DeviceId id) const override {
    if (!Exists(id)) co_return absl::NotFoundError(id.path() + " has gone");
    co_return std::make_unique<NbdFrontEnd>(loop, storage, id, io::UniqueFd());
  }

  bool Exists(const DeviceId& id) const override {
    return ReadLine(SysfsDirectory(id) + "/backend") == Backend(id);
  }

  void Remove(const DeviceId& id) const override {
    if (!Exists(id)) return;
    // The kernel keeps these for the device's next user.
    WriteSysfs(id, "bdi/max_ratio", 100);
    WriteSysfs(id, "queue/io_timeout", kKernelsResendMilliseconds);
    const absl::Status status = nbd_netlink::Disconnect(id.index);
    LOG_IF(WARNING, !status.ok())
        << "cannot remove " << id.path() << ": " << status.message();
  }
};

}  // namespace

const Driver& NbdDriver() {
  static const Driver* const kDriver = new Nbd;
  return *kDriver;
}

}  // namespace nbdraid::attach
