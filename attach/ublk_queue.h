#ifndef NBDRAID_ATTACH_UBLK_QUEUE_H_
#define NBDRAID_ATTACH_UBLK_QUEUE_H_

#include <liburing.h>
#include <linux/ublk_cmd.h>

#include <cstdint>
#include <memory>
#include <vector>

#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "attach/ublk_control.h"
#include "io/block_device.h"
#include "io/sync.h"
#include "io/system/system_loop.h"
#include "io/system/unique_fd.h"
#include "io/task.h"

namespace nbdraid::attach {

// Serves the one queue of a ublk device, on the loop's thread. Each tag has one
// command, which answers the tag's last request and waits for its next.
//
// A request gets its buffer when it comes, so a write takes a second command to
// fetch its data. A buffer for every tag would save that, but a new server
// could then write nothing out until it had been given all of them.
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

  // For a device that goes on, whose commands must last until the process
  // exits. If they are cancelled sooner, Linux 6.12 may still give the process
  // one more request. It never takes that back, and waits for it for ever with
  // the device locked.
  void LeaveRingOpen() { ring_left_open_ = true; }

 private:
  struct Payload {
    io::Semaphore::Permit permit;
    io::Buffer buffer;
  };

  UblkQueue(io::SystemLoop& loop, io::BlockDevice& storage, io_uring ring);

  absl::Status Begin(const UblkControl& control,
                     const ublksrv_ctrl_dev_info& device);
  io::Task<> TakeRequests();
  io::Task<> FetchData(uint16_t tag);
  io::Task<> Answer(uint16_t tag, Payload payload);
  io::Task<Payload> MakePayload(ublksrv_io_desc request);
  ublksrv_io_desc RequestOf(uint16_t tag) const;
  void Prepare(uint32_t opcode, ublksrv_io_cmd command);
  io::Task<> Submit();

  io::SystemLoop& loop_;
  io::BlockDevice& storage_;
  io_uring ring_;
  bool ring_left_open_ = false;
  // The loop waits for the ring through this. If it polled the ring itself, a
  // dying process would cancel its commands too soon: see LeaveRingOpen.
  io::UniqueFd epoll_;
  io::FdWatch watch_;
  io::UniqueFd channel_;
  io::Bytes descriptors_;  // The kernel's, one for each tag.
  io::Semaphore window_;
  // By tag: where the kernel has been told to put a write's data.
  std::vector<Payload> fetched_;
  int fetching_ = 0;
  uint32_t fetch_data_opcode_ = 0;
  uint32_t commit_opcode_ = 0;
  bool submitting_ = false;
  bool finishing_ = false;
  bool aborted_ = false;
  io::Condition submitted_;
  io::TaskGroup tasks_;
};

}  // namespace nbdraid::attach

#endif  // NBDRAID_ATTACH_UBLK_QUEUE_H_
