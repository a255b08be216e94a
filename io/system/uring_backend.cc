#include <liburing.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <chrono>
#include <memory>
#include <utility>
#include <vector>

#include "glog/logging.h"
#include "io/system/backend.h"
#include "io/system/system_loop.h"

namespace nbdraid::io {
namespace {

constexpr unsigned kSubmissionEntries = 256;
constexpr unsigned kCompletionEntries = 4096;

// Calls that block get a kernel thread each, by default four for each CPU. One
// hung device would take them all and stall the healthy ones. Devices limit
// their own calls, so the ring need not.
constexpr unsigned kMostKernelThreads = 8192;

// To fall asleep and be woken takes longer than a small request does, and on
// some machines much longer. So the loop first watches for this long, as long
// as that pays.
constexpr std::chrono::microseconds kWatch(50);
constexpr unsigned kMostWaitsUnwatched = 4096;

class UringBackend final : public Backend {
 public:
  explicit UringBackend(const io_uring& ring) : ring_(ring) {}
  ~UringBackend() override { io_uring_queue_exit(&ring_); }

  void Start(Operation& operation) override {
    io_uring_sqe* entry = NextEntry();
    const std::span<const iovec> memory = operation.memory;
    switch (operation.kind) {
      case Operation::Kind::kPoll:
        io_uring_prep_poll_add(entry, operation.fd, operation.flags);
        break;
      case Operation::Kind::kRead:
        io_uring_prep_readv2(entry, operation.fd, memory.data(), memory.size(),
                             operation.offset, operation.flags);
        break;
      case Operation::Kind::kWrite:
        io_uring_prep_writev2(entry, operation.fd, memory.data(), memory.size(),
                              operation.offset, operation.flags);
        break;
      case Operation::Kind::kSync:
        io_uring_prep_fsync(entry, operation.fd, IORING_FSYNC_DATASYNC);
        break;
      case Operation::Kind::kAllocate:
        io_uring_prep_fallocate(entry, operation.fd, operation.flags,
                                static_cast<off_t>(operation.offset),
                                static_cast<off_t>(operation.length));
        break;
      case Operation::Kind::kDiscard:
      case Operation::Kind::kSeek:
        LOG(FATAL) << "io_uring cannot make this call";
    }
    io_uring_sqe_set_data(entry, &operation);
  }

  void CancelPoll(Operation& operation) override {
    io_uring_sqe* entry = NextEntry();
    // A poll_remove gives up on a poll that has just been woken, and if that
    // finds no event it goes on waiting.
    io_uring_prep_cancel(entry, &operation, 0);
    io_uring_sqe_set_data(entry, nullptr);
  }

  void Turn(absl::Duration patience) override {
    const bool idle =
        ended_.empty() && patience > absl::ZeroDuration() && !Watch();
    Enter(idle ? patience : absl::ZeroDuration());
    Reap();
    while (io_uring_sq_ready(&ring_) > 0) Submit();
    completing_.swap(ended_);
    for (const auto& [operation, result] : completing_) {
      operation->Complete(result);
    }
    completing_.clear();
  }

 private:
  static void CheckEntered(int result) {
    CHECK(result >= 0 || result == -EINTR || result == -ETIME ||
          result == -EAGAIN || result == -EBUSY || result == -ENOMEM)
        << "io_uring_enter failed with errno " << -result;
  }

  // True if something has ended meanwhile.
  bool Watch() {
    if (!HasSeveralProcessors() || ++waits_ <= waits_unwatched_) return false;
    waits_ = 0;
    CheckEntered(io_uring_submit(&ring_));
    const auto until = std::chrono::steady_clock::now() + kWatch;
    while (io_uring_cq_ready(&ring_) == 0 &&
           (IO_URING_READ_ONCE(*ring_.sq.kflags) & IORING_SQ_TASKRUN) == 0) {
      if (std::chrono::steady_clock::now() < until) continue;
      waits_unwatched_ =
          std::min(4 * waits_unwatched_ + 1, kMostWaitsUnwatched);
      return false;
    }
    waits_unwatched_ /= 2;
    return true;
  }

  void Enter(absl::Duration patience) {
    if (patience <= absl::ZeroDuration()) {
      CheckEntered(io_uring_submit_and_get_events(&ring_));
    } else if (patience == absl::InfiniteDuration()) {
      CheckEntered(io_uring_submit_and_wait(&ring_, 1));
    } else {
      const timespec time = absl::ToTimespec(patience);
      __kernel_timespec limit{.tv_sec = time.tv_sec, .tv_nsec = time.tv_nsec};
      io_uring_cqe* first = nullptr;
      CheckEntered(
          io_uring_submit_and_wait_timeout(&ring_, &first, 1, &limit, nullptr));
    }
  }

  void Reap() {
    unsigned head = 0;
    unsigned count = 0;
    const io_uring_cqe* entry = nullptr;
    io_uring_for_each_cqe(&ring_, head, entry) {
      ++count;
      if (void* operation = io_uring_cqe_get_data(entry)) {
        ended_.emplace_back(static_cast<Operation*>(operation), entry->res);
      }
    }
    io_uring_cq_advance(&ring_, count);
  }

  void Submit() {
    Enter(absl::ZeroDuration());
    Reap();
  }

  io_uring_sqe* NextEntry() {
    while (io_uring_sq_space_left(&ring_) == 0) Submit();
    return io_uring_get_sqe(&ring_);
  }

  io_uring ring_;
  unsigned waits_ = 0;
  unsigned waits_unwatched_ = 0;
  std::vector<std::pair<Operation*, int>> ended_;
  std::vector<std::pair<Operation*, int>> completing_;
};

}  // namespace

std::unique_ptr<Backend> MakeUringBackend() {
  // Since Linux 6.1, completions can wait for us instead of interrupting us.
  constexpr unsigned kDeferred = IORING_SETUP_SINGLE_ISSUER |
                                 IORING_SETUP_DEFER_TASKRUN |
                                 IORING_SETUP_TASKRUN_FLAG;
  for (const unsigned flags : {kDeferred, 0U}) {
    io_uring ring{};
    io_uring_params params{.cq_entries = kCompletionEntries,
                           .flags = flags | IORING_SETUP_CQSIZE};
    if (io_uring_queue_init_params(kSubmissionEntries, &ring, &params) < 0) {
      continue;
    }
    // This came in Linux 5.15, after everything else that is used here.
    std::array<unsigned, 2> limits = {kMostKernelThreads, kMostKernelThreads};
    if (io_uring_register_iowq_max_workers(&ring, limits.data()) == 0) {
      return std::make_unique<UringBackend>(ring);
    }
    io_uring_queue_exit(&ring);
  }
  return nullptr;
}

}  // namespace nbdraid::io
