#include "io/system/thread_pool.h"

#include <fcntl.h>
#include <linux/fs.h>
#include <pthread.h>
#include <sys/ioctl.h>
#include <sys/uio.h>
#include <unistd.h>

#include <array>
#include <cerrno>
#include <condition_variable>
#include <csignal>
#include <deque>
#include <mutex>
#include <utility>

#include "glog/logging.h"
#include "io/buffer.h"

namespace nbdraid::io {
namespace {

int64_t CallBlocking(const Operation& operation) {
  const auto offset = static_cast<off_t>(operation.offset);
  const auto count = static_cast<int>(operation.memory.size());
  int64_t result = 0;
  switch (operation.kind) {
    case Operation::Kind::kRead:
      result = preadv2(operation.fd, operation.memory.data(), count, offset,
                       operation.flags);
      break;
    case Operation::Kind::kWrite:
      result = pwritev2(operation.fd, operation.memory.data(), count, offset,
                        operation.flags);
      break;
    case Operation::Kind::kSync:
      result = fdatasync(operation.fd);
      break;
    case Operation::Kind::kAllocate:
      result = fallocate(operation.fd, operation.flags, offset,
                         static_cast<off_t>(operation.length));
      break;
    case Operation::Kind::kDiscard:
      result = ioctl(operation.fd, BLKDISCARD,
                     std::array{operation.offset, operation.length}.data());
      break;
    case Operation::Kind::kSeek:
      result = lseek(operation.fd, offset, operation.flags);
      break;
    case Operation::Kind::kPoll:
      return -EINVAL;
  }
  return result < 0 ? -errno : result;
}

}  // namespace

struct ThreadPool::Shared {
  std::shared_ptr<Inbox> inbox;
  std::mutex mutex;
  std::condition_variable changed;
  std::deque<Job> jobs;
  size_t threads = 0;
  size_t busy = 0;
  bool closed = false;
};

ThreadPool::ThreadPool(std::shared_ptr<Inbox> inbox)
    : shared_(std::make_shared<Shared>()) {
  shared_->inbox = std::move(inbox);
}

ThreadPool::~ThreadPool() {
  const std::scoped_lock lock(shared_->mutex);
  shared_->closed = true;
  shared_->changed.notify_all();
}

void ThreadPool::Run(Job job) {
  {
    const std::scoped_lock lock(shared_->mutex);
    shared_->jobs.push_back(std::move(job));
    if (shared_->busy + shared_->jobs.size() > shared_->threads &&
        AddThread()) {
      ++shared_->threads;
    }
    CHECK_GT(shared_->threads, 0U) << "the system refuses to start a thread";
  }
  shared_->changed.notify_one();
}

void ThreadPool::Start(Operation& operation) {
  Run([&operation]() -> Sequel {
    return [&operation, result = CallBlocking(operation)] {
      operation.Complete(result);
    };
  });
}

bool ThreadPool::AddThread() {
  constexpr size_t kStackBytes = 512 * kKiB;
  sigset_t all;
  sigfillset(&all);
  pthread_attr_t attributes;
  pthread_attr_init(&attributes);
  pthread_attr_setdetachstate(&attributes, PTHREAD_CREATE_DETACHED);
  pthread_attr_setstacksize(&attributes, kStackBytes);
  pthread_attr_setsigmask_np(&attributes, &all);
  auto* share = new std::shared_ptr<Shared>(shared_);
  pthread_t thread{};
  const bool started = pthread_create(&thread, &attributes, Work, share) == 0;
  pthread_attr_destroy(&attributes);
  if (!started) delete share;
  return started;
}

void* ThreadPool::Work(void* shared) {
  const std::unique_ptr<std::shared_ptr<Shared>> share(
      static_cast<std::shared_ptr<Shared>*>(shared));
  Shared& pool = **share;
  std::unique_lock lock(pool.mutex);
  while (true) {
    pool.changed.wait(lock, [&] { return pool.closed || !pool.jobs.empty(); });
    if (pool.closed) return nullptr;
    Job job = std::move(pool.jobs.front());
    pool.jobs.pop_front();
    ++pool.busy;
    lock.unlock();
    Sequel sequel = std::exchange(job, nullptr)();
    lock.lock();
    --pool.busy;
    pool.inbox->Post(std::move(sequel));
  }
}

}  // namespace nbdraid::io
