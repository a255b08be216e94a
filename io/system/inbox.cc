#include "io/system/inbox.h"

#include <poll.h>
#include <sys/eventfd.h>

#include <utility>

namespace nbdraid::io {

void Inbox::Attach(Backend& backend) {
  backend_ = &backend;
  fd = event_.get();
  flags = POLLIN;
  backend_->Start(*this);
}

void Inbox::Post(std::function<void()> work) {
  const std::scoped_lock lock(mutex_);
  if (posted_.empty()) eventfd_write(event_.get(), 1);
  posted_.push_back(std::move(work));
}

void Inbox::Complete(int64_t /*result*/) {
  std::vector<std::function<void()>> batch;
  {
    const std::scoped_lock lock(mutex_);
    eventfd_t count = 0;
    eventfd_read(event_.get(), &count);
    batch.swap(posted_);
  }
  backend_->Start(*this);
  for (const std::function<void()>& work : batch) work();
}

}  // namespace nbdraid::io
