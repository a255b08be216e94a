#ifndef NBDRAID_ATTACH_UBLK_QUEUE_H_
#define NBDRAID_ATTACH_UBLK_QUEUE_H_

#include <liburing.h>
#include <linux/ublk_cmd.h>

#include <cstdint>
#include <memory>
#include <span>

#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "attach/ublk_control.h"
#include "io/block_device.h"
#include "io/sync.h"
#include "io/system/system_loop.h"
#include "io/system/unique_fd.h"
#include "io/task.h"

namespace nbdraid::attach {

// Serves the one queue of a ublk device, on the loop's thread. Each tag has a
// buffer that the kernel copies to and from, and one command that answers the
// tag's last request and waits for its next.
class UblkQueue {
 public:
  // The device can be started, or its recovery ended, once this has returned.
  static absl::StatusOr<std::unique_ptr<UblkQueue>> Open(
      io::SystemLoop& loop, io::BlockDevice& storage,
      const UblkControl& control, const ublksrv_ctrl_dev_info& device);

  // Finish must have returned.
  ~UblkQueue();

  // Whether the kernel has stopped the device.
  bool aborted() const { return aborted_; }

  // Answers the requests that it has taken, and takes no more.
  io::Task<> Finish();
  // The kernel writes to the buffers until the device is stopped, even after
  // the ring is closed. Without this call they are never unmapped.
  void NoteStopped() { may_unmap_buffers_ = true; }

 private:
  UblkQueue(io::SystemLoop& loop, io::BlockDevice& storage, io_uring ring);

  absl::Status Begin(const UblkControl& control,
                     const ublksrv_ctrl_dev_info& device);
  io::Task<> TakeRequests();
  io::Task<> Answer(uint16_t tag);
  io::Task<> SubmitSoon();
  void Prepare(uint32_t opcode, uint16_t tag, int32_t result);
  io::Bytes BufferOf(uint16_t tag) const {
    return buffers_.subspan(tag * buffer_bytes_, buffer_bytes_);
  }

  io::SystemLoop& loop_;
  io::BlockDevice& storage_;
  io_uring ring_;
  io::FdWatch watch_;
  io::UniqueFd channel_;
  io::Bytes descriptors_;  // The kernel's, one for each tag.
  io::Bytes buffers_;
  size_t buffer_bytes_ = 0;
  uint32_t commit_opcode_ = 0;
  bool submitting_ = false;
  bool finishing_ = false;
  bool aborted_ = false;
  bool may_unmap_buffers_ = false;
  io::TaskGroup tasks_;
};

}  // namespace nbdraid::attach

#endif  // NBDRAID_ATTACH_UBLK_QUEUE_H_
