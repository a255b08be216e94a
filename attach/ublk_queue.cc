#include "attach/ublk_queue.h"

#include <fcntl.h>
#include <poll.h>
#include <sys/mman.h>
#include <unistd.h>

#include <cerrno>
#include <cstring>
#include <utility>

#include "absl/strings/str_cat.h"
#include "attach/ublk_request.h"
#include "glog/logging.h"
#include "io/status_macros.h"

namespace nbdraid::attach {
namespace {

absl::StatusOr<io::Bytes> Map(size_t size, int protection, int flags, int fd) {
  void* const memory =
      mmap(nullptr, size, protection, flags | MAP_POPULATE, fd, 0);
  if (memory == MAP_FAILED)
    return absl::ErrnoToStatus(errno, "cannot map memory for ublk");
  return io::Bytes(static_cast<std::byte*>(memory), size);
}

void Unmap(io::Bytes memory) {
  if (!memory.empty()) munmap(memory.data(), memory.size());
}

}  // namespace

absl::StatusOr<std::unique_ptr<UblkQueue>> UblkQueue::Open(
    io::SystemLoop& loop, io::BlockDevice& storage, const UblkControl& control,
    const ublksrv_ctrl_dev_info& device) {
  io_uring ring{};
  if (const int error = io_uring_queue_init(device.queue_depth, &ring,
                                            IORING_SETUP_COOP_TASKRUN);
      error < 0) {
    return absl::ErrnoToStatus(-error, "ublk needs io_uring");
  }
  std::unique_ptr<UblkQueue> queue(new UblkQueue(loop, storage, ring));
  RETURN_IF_ERROR(queue->Begin(control, device));
  return queue;
}

UblkQueue::UblkQueue(io::SystemLoop& loop, io::BlockDevice& storage,
                     io_uring ring)
    : loop_(loop),
      storage_(storage),
      ring_(ring),
      watch_(loop, ring.ring_fd),
      tasks_(loop) {}

UblkQueue::~UblkQueue() {
  io_uring_queue_exit(&ring_);
  Unmap(descriptors_);
  if (may_unmap_buffers_) Unmap(buffers_);
}

absl::Status UblkQueue::Begin(const UblkControl& control,
                              const ublksrv_ctrl_dev_info& device) {
  const std::string path = absl::StrCat("/dev/ublkc", device.dev_id);
  channel_ = io::UniqueFd(open(path.c_str(), O_RDWR | O_CLOEXEC));
  if (!channel_.valid()) return absl::ErrnoToStatus(errno, path);
  // All of it is taken now: writing memory out must not need more.
  buffer_bytes_ = device.max_io_buf_bytes;
  ASSIGN_OR_RETURN(
      buffers_, Map(device.queue_depth * buffer_bytes_, PROT_READ | PROT_WRITE,
                    MAP_PRIVATE | MAP_ANONYMOUS, -1));
  commit_opcode_ = control.IoOpcode(UBLK_IO_COMMIT_AND_FETCH_REQ);
  for (uint16_t tag = 0; tag < device.queue_depth; ++tag)
    Prepare(control.IoOpcode(UBLK_IO_FETCH_REQ), tag, 0);
  // A command that ends now was refused, and a start would wait for it.
  if (io_uring_submit(&ring_) != device.queue_depth ||
      io_uring_cq_ready(&ring_) > 0) {
    return absl::InternalError(absl::StrCat(path, " refuses our commands"));
  }
  // This comes last. If a server dies with the mapping but with no commands,
  // Linux 6.12 lets no other map it.
  ASSIGN_OR_RETURN(descriptors_,
                   Map(io::RoundUp(device.queue_depth * sizeof(ublksrv_io_desc),
                                   getpagesize()),
                       PROT_READ, MAP_SHARED, channel_.get()));
  tasks_.Spawn(TakeRequests());
  return absl::OkStatus();
}

io::Task<> UblkQueue::Finish() {
  finishing_ = true;
  watch_.Interrupt();
  (co_await tasks_.Join()).IgnoreError();
}

io::Task<> UblkQueue::TakeRequests() {
  while (!finishing_) {
    io_uring_cqe* entry = nullptr;
    if (io_uring_peek_cqe(&ring_, &entry) != 0) {
      co_await watch_.Wait(POLLIN);
      continue;
    }
    const auto tag = static_cast<uint16_t>(entry->user_data);
    const int result = entry->res;
    io_uring_cqe_seen(&ring_, entry);
    if (result == UBLK_IO_RES_OK) {
      tasks_.Spawn(Answer(tag));
    } else {
      CHECK_EQ(result, UBLK_IO_RES_ABORT) << "ublk refused an answer";
      aborted_ = true;
    }
  }
}

io::Task<> UblkQueue::Answer(uint16_t tag) {
  ublksrv_io_desc request{};
  std::memcpy(&request, &descriptors_[tag * sizeof(request)], sizeof(request));
  const int32_t result =
      co_await ExecuteUblkRequest(storage_, request, BufferOf(tag));
  Prepare(commit_opcode_, tag, result);
  if (!std::exchange(submitting_, true)) co_await SubmitSoon();
}

// The answers of one turn of the loop share a system call.
io::Task<> UblkQueue::SubmitSoon() {
  co_await loop_.Yield();
  io_uring_submit(&ring_);
  while (io_uring_sq_ready(&ring_) > 0) {  // The kernel is short of memory.
    co_await loop_.Sleep(absl::Milliseconds(1));
    io_uring_submit(&ring_);
  }
  submitting_ = false;
}

void UblkQueue::Prepare(uint32_t opcode, uint16_t tag, int32_t result) {
  io_uring_sqe* const entry = io_uring_get_sqe(&ring_);
  CHECK(entry != nullptr) << "a tag has two commands";
  io_uring_prep_rw(IORING_OP_URING_CMD, entry, channel_.get(), nullptr, 0, 0);
  entry->cmd_op = opcode;
  entry->user_data = tag;
  const ublksrv_io_cmd command = {
      .tag = tag,
      .result = result,
      .addr = reinterpret_cast<uintptr_t>(BufferOf(tag).data())};
  std::memcpy(entry->cmd, &command, sizeof(command));
}

}  // namespace nbdraid::attach
