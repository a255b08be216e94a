#include "attach/ublk_queue.h"

#include <fcntl.h>
#include <poll.h>
#include <sys/epoll.h>
#include <sys/mman.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <cstring>
#include <utility>

#include "absl/strings/str_cat.h"
#include "attach/ublk_request.h"
#include "glog/logging.h"
#include "io/status_macros.h"

namespace nbdraid::attach {
namespace {

// The data in flight, as on an NBD connection.
constexpr uint64_t kWindowBytes = 16 * io::kMiB;

uint64_t AddressOf(const io::Buffer& buffer) {
  return reinterpret_cast<uintptr_t>(buffer.data());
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
      epoll_(epoll_create1(EPOLL_CLOEXEC)),
      watch_(loop, epoll_.get()),
      window_(loop, kWindowBytes),
      submitted_(loop),
      tasks_(loop) {}

UblkQueue::~UblkQueue() {
  if (!ring_left_open_) io_uring_queue_exit(&ring_);
  if (!descriptors_.empty()) munmap(descriptors_.data(), descriptors_.size());
}

absl::Status UblkQueue::Begin(const UblkControl& control,
                              const ublksrv_ctrl_dev_info& device) {
  epoll_event readable = {.events = EPOLLIN};
  if (epoll_ctl(epoll_.get(), EPOLL_CTL_ADD, ring_.ring_fd, &readable) != 0)
    return absl::ErrnoToStatus(errno, "cannot watch ublk's ring");
  const std::string path = absl::StrCat("/dev/ublkc", device.dev_id);
  channel_ = io::UniqueFd(open(path.c_str(), O_RDWR | O_CLOEXEC));
  if (!channel_.valid()) return absl::ErrnoToStatus(errno, path);
  fetched_.resize(device.queue_depth);
  fetch_data_opcode_ = control.IoOpcode(UBLK_IO_NEED_GET_DATA);
  commit_opcode_ = control.IoOpcode(UBLK_IO_COMMIT_AND_FETCH_REQ);
  for (uint16_t tag = 0; tag < device.queue_depth; ++tag)
    Prepare(control.IoOpcode(UBLK_IO_FETCH_REQ), {.tag = tag});
  // A command that ends now was refused, and a start would wait for it.
  if (io_uring_submit(&ring_) != device.queue_depth ||
      io_uring_cq_ready(&ring_) > 0) {
    return absl::InternalError(absl::StrCat(path, " refuses our commands"));
  }
  // This comes last. If a server dies with the mapping but with no commands,
  // Linux 6.12 lets no other map it.
  const size_t size =
      io::RoundUp(device.queue_depth * sizeof(ublksrv_io_desc), getpagesize());
  void* const memory = mmap(nullptr, size, PROT_READ, MAP_SHARED | MAP_POPULATE,
                            channel_.get(), 0);
  if (memory == MAP_FAILED) return absl::ErrnoToStatus(errno, path);
  descriptors_ = {static_cast<std::byte*>(memory), size};
  tasks_.Spawn(TakeRequests());
  return absl::OkStatus();
}

io::Task<> UblkQueue::Finish() {
  finishing_ = true;
  watch_.Interrupt();
  (co_await tasks_.Join()).IgnoreError();
}

io::Task<> UblkQueue::TakeRequests() {
  // The kernel must not be left with the address of a buffer.
  while (!finishing_ || fetching_ > 0) {
    io_uring_cqe* entry = nullptr;
    if (io_uring_peek_cqe(&ring_, &entry) != 0) {
      co_await watch_.Wait(POLLIN);
      continue;
    }
    const auto tag = static_cast<uint16_t>(entry->user_data);
    const int result = entry->res;
    io_uring_cqe_seen(&ring_, entry);
    Payload data = std::move(fetched_[tag]);
    if (data.buffer.data() != nullptr) --fetching_;
    if (result == UBLK_IO_RES_ABORT) aborted_ = true;
    if (aborted_ || finishing_) continue;
    CHECK_GE(result, 0) << "ublk has refused a command";
    tasks_.Spawn(result == UBLK_IO_RES_NEED_GET_DATA
                     ? FetchData(tag)
                     : Answer(tag, std::move(data)));
  }
}

io::Task<> UblkQueue::FetchData(uint16_t tag) {
  Payload payload = co_await MakePayload(RequestOf(tag));
  if (finishing_) co_return;
  Prepare(fetch_data_opcode_, {.tag = tag, .addr = AddressOf(payload.buffer)});
  fetched_[tag] = std::move(payload);
  ++fetching_;
  co_await Submit();
}

io::Task<> UblkQueue::Answer(uint16_t tag, Payload payload) {
  const ublksrv_io_desc request = RequestOf(tag);
  if (ublksrv_get_op(&request) == UBLK_IO_OP_READ)
    payload = co_await MakePayload(request);
  const int32_t result =
      co_await ExecuteUblkRequest(storage_, request, payload.buffer.bytes());
  Prepare(commit_opcode_,
          {.tag = tag, .result = result, .addr = AddressOf(payload.buffer)});
  co_await Submit();  // That is when a read's data is copied.
}

io::Task<UblkQueue::Payload> UblkQueue::MakePayload(ublksrv_io_desc request) {
  const size_t size =
      std::max(request.nr_sectors * io::kSectorSize, io::kPageSize);
  io::Semaphore::Permit permit = co_await window_.Acquire(size);
  co_return Payload{std::move(permit), io::Buffer(size)};
}

ublksrv_io_desc UblkQueue::RequestOf(uint16_t tag) const {
  ublksrv_io_desc request{};
  std::memcpy(&request, &descriptors_[tag * sizeof(request)], sizeof(request));
  return request;
}

void UblkQueue::Prepare(uint32_t opcode, ublksrv_io_cmd command) {
  io_uring_sqe* const entry = io_uring_get_sqe(&ring_);
  CHECK(entry != nullptr) << "a tag has two commands";
  io_uring_prep_rw(IORING_OP_URING_CMD, entry, channel_.get(), nullptr, 0, 0);
  entry->cmd_op = opcode;
  entry->user_data = command.tag;
  std::memcpy(entry->cmd, &command, sizeof(command));
}

// The commands of one turn of the loop share a system call.
io::Task<> UblkQueue::Submit() {
  if (std::exchange(submitting_, true)) {
    co_await submitted_.Wait();
    co_return;
  }
  co_await loop_.Yield();
  io_uring_submit(&ring_);
  while (io_uring_sq_ready(&ring_) > 0) {  // The kernel is short of memory.
    co_await loop_.Sleep(absl::Milliseconds(1));
    io_uring_submit(&ring_);
  }
  submitting_ = false;
  submitted_.NotifyAll();
}

}  // namespace nbdraid::attach
