#include "attach/ublk_control.h"

#include <fcntl.h>
#include <liburing.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include <cerrno>
#include <cstring>

#include "absl/cleanup/cleanup.h"
#include "io/status_macros.h"

namespace nbdraid::attach {
namespace {

constexpr char kControlDevice[] = "/dev/ublk-control";

// Since Linux 6.4 opcodes are built like ioctls, and a kernel may refuse the
// bare numbers, which are all that older kernels and headers know.
constexpr uint32_t Reading(uint32_t number) {
  return _IOR('u', number, ublksrv_ctrl_cmd);
}
constexpr uint32_t Changing(uint32_t number) {
  return _IOWR('u', number, ublksrv_ctrl_cmd);
}
constexpr uint32_t kGetFeatures = Reading(0x13);
constexpr uint32_t kDelete = Changing(UBLK_CMD_DEL_DEV);

template <typename T>
ublksrv_ctrl_cmd WithBuffer(uint32_t index, T& buffer) {
  return {.dev_id = index,
          .len = sizeof(buffer),
          .addr = reinterpret_cast<uintptr_t>(&buffer)};
}

ublksrv_ctrl_cmd WithOurPid(uint32_t index) {
  ublksrv_ctrl_cmd command = {.dev_id = index};
  command.data[0] = getpid();
  return command;
}

}  // namespace

absl::StatusOr<UblkControl> UblkControl::Open() {
  UblkControl control(io::UniqueFd(open(kControlDevice, O_RDWR | O_CLOEXEC)));
  if (!control.fd_.valid()) {
    if (errno == ENOENT)
      return absl::NotFoundError("the kernel has no ublk driver");
    return absl::ErrnoToStatus(errno, kControlDevice);
  }
  uint64_t features = 0;
  absl::Status probed =
      control.Call(kGetFeatures, WithBuffer(UINT32_MAX, features));
  // io_uring may be forbidden, or hidden by a sandbox.
  if (absl::IsPermissionDenied(probed) || absl::IsUnimplemented(probed))
    return probed;
  control.ioctl_opcodes_ = probed.ok();
  return control;
}

uint32_t UblkControl::IoOpcode(uint32_t command) const {
  return ioctl_opcodes_ ? _IOWR('u', command, ublksrv_io_cmd) : command;
}

absl::Status UblkControl::Add(ublksrv_ctrl_dev_info& info) const {
  info.dev_id = UINT32_MAX;
  return Call(Changing(UBLK_CMD_ADD_DEV), WithBuffer(info.dev_id, info));
}

absl::StatusOr<ublksrv_ctrl_dev_info> UblkControl::Describe(
    uint32_t index) const {
  ublksrv_ctrl_dev_info info{};
  RETURN_IF_ERROR(
      Call(Reading(UBLK_CMD_GET_DEV_INFO), WithBuffer(index, info)));
  return info;
}

absl::Status UblkControl::SetParameters(uint32_t index,
                                        ublk_params parameters) const {
  parameters.len = sizeof(parameters);
  return Call(Changing(UBLK_CMD_SET_PARAMS), WithBuffer(index, parameters));
}

absl::Status UblkControl::Start(uint32_t index) const {
  return Call(Changing(UBLK_CMD_START_DEV), WithOurPid(index));
}

absl::Status UblkControl::Stop(uint32_t index) const {
  return Call(Changing(UBLK_CMD_STOP_DEV), {.dev_id = index});
}

void UblkControl::Delete(uint32_t index) const {
  Call(kDelete, {.dev_id = index}).IgnoreError();
}

absl::Status UblkControl::BeginRecovery(uint32_t index) const {
  return Call(Changing(UBLK_CMD_START_USER_RECOVERY), {.dev_id = index});
}

absl::Status UblkControl::EndRecovery(uint32_t index) const {
  return Call(Changing(UBLK_CMD_END_USER_RECOVERY), WithOurPid(index));
}

absl::Status UblkControl::Call(uint32_t opcode,
                               ublksrv_ctrl_cmd command) const {
  io_uring ring{};
  if (const int error = io_uring_queue_init(1, &ring, IORING_SETUP_SQE128);
      error < 0) {
    return absl::ErrnoToStatus(-error, "ublk needs io_uring");
  }
  const absl::Cleanup close_ring = [&] { io_uring_queue_exit(&ring); };
  io_uring_sqe* const entry = io_uring_get_sqe(&ring);
  io_uring_prep_rw(IORING_OP_URING_CMD, entry, fd_.get(), nullptr, 0, 0);
  entry->cmd_op = ioctl_opcodes_ ? opcode : _IOC_NR(opcode);
  command.queue_id = UINT16_MAX;
  std::memcpy(entry->cmd, &command, sizeof(command));

  // Deleting goes on to wait for the last close. Closing the ring ends that.
  __kernel_timespec patience = {.tv_sec = 2};
  io_uring_cqe* done = nullptr;
  int result = io_uring_submit(&ring);
  while (result > 0 || result == -EINTR) {
    result = io_uring_wait_cqe_timeout(&ring, &done,
                                       opcode == kDelete ? &patience : nullptr);
  }
  if (done != nullptr) result = done->res;
  if (result >= 0) return absl::OkStatus();
  const absl::Status error =
      absl::ErrnoToStatus(-result, "the kernel's ublk driver says");
  return result == -EBUSY ? absl::UnavailableError(error.message()) : error;
}

}  // namespace nbdraid::attach
