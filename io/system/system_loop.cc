#include "io/system/system_loop.h"

#include <poll.h>
#include <sched.h>
#include <sys/eventfd.h>
#include <sys/random.h>

#include <algorithm>
#include <cerrno>
#include <ctime>
#include <utility>

#include "absl/time/clock.h"
#include "glog/logging.h"
#include "io/system/backend.h"
#include "io/system/inbox.h"
#include "io/system/thread_pool.h"

namespace nbdraid::io {
namespace {

absl::Time MonotonicTime() {
  timespec time{};
  clock_gettime(CLOCK_MONOTONIC, &time);
  return absl::TimeFromTimespec(time);
}

}  // namespace

SystemLoop::SystemLoop() : clock_offset_(absl::Now() - MonotonicTime()) {}
SystemLoop::~SystemLoop() = default;

absl::StatusOr<std::unique_ptr<SystemLoop>> SystemLoop::Create(
    LoopOptions options) {
  UniqueFd event(eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK));
  if (!event.valid())
    return absl::ErrnoToStatus(errno, "cannot make an eventfd");
  std::unique_ptr<SystemLoop> loop(new SystemLoop);
  loop->inbox_ = std::make_shared<Inbox>(std::move(event));
  loop->threads_ = std::make_unique<ThreadPool>(loop->inbox_);
  if (options.use_io_uring) loop->backend_ = MakeUringBackend();
  loop->uses_io_uring_ = loop->backend_ != nullptr;
  if (!loop->uses_io_uring_) loop->backend_ = MakePollBackend(*loop->threads_);
  loop->inbox_->Attach(*loop->backend_);
  return loop;
}

absl::Time SystemLoop::Now() { return MonotonicTime() + clock_offset_; }

uint64_t SystemLoop::Random() {
  uint64_t value = 0;
  while (getrandom(&value, sizeof(value), 0) != sizeof(value)) {
    PCHECK(errno == EINTR) << "getrandom";
  }
  return value;
}

void SystemLoop::PostFromAnyThread(std::function<void()> work) {
  inbox_->Post(std::move(work));
}

Task<> SystemLoop::Offload(std::function<void()> work) {
  co_await Suspend([&](std::coroutine_handle<> self) {
    threads_->Run([this, &work, self]() -> ThreadPool::Sequel {
      work();
      return [this, self] { Post(self); };
    });
  });
}

Task<> SystemLoop::WorkAside(absl::FunctionRef<void()> work) {
  if (HasSeveralProcessors()) co_return co_await Offload(work);
  work();
}

void SystemLoop::Start(Operation& operation) {
  if (operation.kind == Operation::Kind::kSeek ||
      operation.kind == Operation::Kind::kDiscard) {
    threads_->Start(operation);
  } else {
    backend_->Start(operation);
  }
}

void SystemLoop::CancelPoll(Operation& operation) {
  backend_->CancelPoll(operation);
}

void SystemLoop::Adopt(std::unique_ptr<Operation> operation) {
  adopted_.push_back(std::move(operation));
}

void SystemLoop::Discard(const Operation& operation) {
  std::erase_if(adopted_,
                [&](const auto& one) { return one.get() == &operation; });
}

void SystemLoop::Poll(absl::Time deadline) {
  backend_->Turn(std::max(deadline - Now(), absl::ZeroDuration()));
  ++turns_;
}

FdWatch::FdWatch(SystemLoop& loop, int descriptor) : loop_(loop) {
  fd = descriptor;
}

Task<int> FdWatch::Wait(int wanted, absl::Time deadline) {
  CHECK(!waiter_) << "two coroutines share an FdWatch";
  flags = wanted;
  interrupted_ = false;
  if (deadline != absl::InfiniteFuture()) loop_.Schedule(*this, deadline);
  co_await Suspend([&](std::coroutine_handle<> self) {
    waiter_ = self;
    loop_.Start(*this);
  });
  co_return ready_;
}

void FdWatch::Interrupt() {
  if (waiter_ && !std::exchange(interrupted_, true)) loop_.CancelPoll(*this);
}

void FdWatch::Complete(int64_t result) {
  ready_ = static_cast<int>(result);
  if (result < 0) ready_ = result == -ECANCELED ? 0 : POLLERR;
  loop_.Cancel(*this);
  loop_.Post(std::exchange(waiter_, nullptr));
}

bool HasSeveralProcessors() {
  static const bool kSeveral = [] {
    cpu_set_t allowed;
    // It fails only for more processors than the set holds.
    return sched_getaffinity(0, sizeof(allowed), &allowed) != 0 ||
           CPU_COUNT(&allowed) > 1;
  }();
  return kSeveral;
}

}  // namespace nbdraid::io
