#include <poll.h>

#include <cerrno>
#include <memory>
#include <utility>
#include <vector>

#include "io/system/backend.h"
#include "io/system/thread_pool.h"

namespace nbdraid::io {
namespace {

class PollBackend final : public Backend {
 public:
  explicit PollBackend(ThreadPool& threads) : threads_(threads) {}

  void Start(Operation& operation) override {
    if (operation.kind == Operation::Kind::kPoll) {
      polls_.push_back(&operation);
    } else {
      threads_.Start(operation);
    }
  }

  void CancelPoll(Operation& operation) override {
    if (std::erase(polls_, &operation) > 0) {
      ended_.emplace_back(&operation, -ECANCELED);
    }
  }

  void Turn(absl::Duration patience) override {
    Wait(ended_.empty() ? patience : absl::ZeroDuration());
    for (const auto& [operation, result] : std::exchange(ended_, {})) {
      operation->Complete(result);
    }
  }

 private:
  void Wait(absl::Duration patience) {
    fds_.clear();
    for (const Operation* poll : polls_) {
      fds_.push_back(
          {.fd = poll->fd, .events = static_cast<int16_t>(poll->flags)});
    }
    const timespec limit = absl::ToTimespec(patience);
    const bool forever = patience == absl::InfiniteDuration();
    if (ppoll(fds_.data(), fds_.size(), forever ? nullptr : &limit, nullptr) <=
        0) {
      return;
    }
    for (size_t i = 0; i < fds_.size(); ++i) {
      if (fds_[i].revents == 0) continue;
      ended_.emplace_back(std::exchange(polls_[i], nullptr), fds_[i].revents);
    }
    std::erase(polls_, nullptr);
  }

  ThreadPool& threads_;
  std::vector<Operation*> polls_;
  std::vector<pollfd> fds_;
  std::vector<std::pair<Operation*, int>> ended_;
};

}  // namespace

std::unique_ptr<Backend> MakePollBackend(ThreadPool& threads) {
  return std::make_unique<PollBackend>(threads);
}

}  // namespace nbdraid::io
