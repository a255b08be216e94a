#ifndef NBDRAID_ATTACH_UBLK_CONTROL_H_
#define NBDRAID_ATTACH_UBLK_CONTROL_H_

#include <linux/ublk_cmd.h>

#include <cstdint>
#include <utility>

#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "io/system/unique_fd.h"

namespace nbdraid::attach {

// The commands of /dev/ublk-control. They block, some of them until requests
// have been served, so the thread that serves must not call them.
class UblkControl {
 public:
  static absl::StatusOr<UblkControl> Open();

  // What this kernel calls a UBLK_IO_ command.
  uint32_t IoOpcode(uint32_t command) const;

  // Fills in the device's id, and clears the flags that the kernel lacks.
  absl::Status Add(ublksrv_ctrl_dev_info& info) const;
  absl::StatusOr<ublksrv_ctrl_dev_info> Describe(uint32_t index) const;
  absl::Status SetParameters(uint32_t index, ublk_params parameters) const;
  absl::Status Start(uint32_t index) const;
  absl::Status Stop(uint32_t index) const;
  // The index stays taken for as long as the device is open.
  void Delete(uint32_t index) const;

  // Unavailable until the kernel has cleared up after the last server.
  absl::Status BeginRecovery(uint32_t index) const;
  absl::Status EndRecovery(uint32_t index) const;

 private:
  explicit UblkControl(io::UniqueFd fd) : fd_(std::move(fd)) {}

  absl::Status Call(uint32_t opcode, ublksrv_ctrl_cmd command) const;

  io::UniqueFd fd_;
  bool ioctl_opcodes_ = true;
};

}  // namespace nbdraid::attach

#endif  // NBDRAID_ATTACH_UBLK_CONTROL_H_
